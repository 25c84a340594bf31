/* Asking the daemon, and giving up. */
#include "fivectl.h"

#include <stdarg.h>
#include <stdlib.h>

volatile sig_atomic_t interrupted;

void die(enum exit_status status, const char *format, ...)
{
	struct error error;
	va_list arguments;
	va_start(arguments, format);
	error_format(&error, format, arguments);
	va_end(arguments);
	complain(&error);
	exit(status);
}

void complain(const struct error *error)
{
	struct error completed;
	fail(&completed, 0, "%s", advice_completed(error->text));
	fflush(stdout);
	error_print(&completed);
}

void die_of(const struct error *error)
{
	complain(error);
	exit(EXIT_FAILED);
}

void *must(void *memory)
{
	if (!memory)
		die(EXIT_FAILED, "out of memory");
	return memory;
}

struct json_object *new_request(const struct invocation *call, const char *command)
{
	struct json_object *request = message_new();
	message_put_text(request, "command", command);
	if (call->inode)
		message_put_count(request, "inode", call->inode);
	if (*call->ticket.text)
		message_put_text(request, "ticket", call->ticket.text);
	return request;
}

struct json_object *ask(struct invocation *call, struct json_object *request, uint64_t timeout,
			const char *items)
{
	struct json_object *answer;
	struct error error;
	if (control_call(&call->mount, request, timeout, items, &answer, &error)) {
		if (call->inode)
			fail(&error, 0, "%s: %s", call->arguments[0], error.text);
		die_of(&error);
	}
	if (json_object_array_add(call->kept, answer))
		must(NULL);
	return answer;
}

static void note_interrupt(int signal UNUSED)
{
	interrupted = 1;
}

void catch_interrupts(void)
{
	struct sigaction action = { .sa_handler = note_interrupt,
				    .sa_flags = (int)(SA_RESETHAND | SA_RESTART) };
	sigaction(SIGINT, &action, NULL);
	sigaction(SIGTERM, &action, NULL);
}
