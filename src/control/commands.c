/* Every request that the daemon knows, who may make it, and the check of what arrives. */
#include "server.h"

// clang-format off
#define COUNT(name) { name, json_type_int, false }
#define TEXT(name) { name, json_type_string, false }
#define FLAG(name) { name, json_type_boolean, false }
#define NEED_COUNT(name) { name, json_type_int, true }
#define NEED_TEXT(name) { name, json_type_string, true }
#define FILE_NAMED NEED_COUNT("inode"), TEXT("ticket")
#define JOB NEED_TEXT("kind"), COUNT("disk"), COUNT("inode"), TEXT("ticket"), TEXT("by")

static const struct command COMMANDS[] = {
	{ .name = "stats", .serve = serve_stats },
	{ .name = "config", .serve = serve_config },
	{ .name = "jobs", .serve = serve_jobs },
	{ "heat", serve_heat, WAITS, { COUNT("cells"), COUNT("files") } },
	{ "layout", serve_layout, WAITS, { FILE_NAMED } },
	{ "get", serve_get, WAITS, { FILE_NAMED } },
	{ "set", serve_set, WAITS, { FILE_NAMED, NEED_TEXT("settings") } },
	{ "configure", serve_configure, ADMIN_ONLY | WAITS, { NEED_TEXT("settings") } },
	{ "mttf", serve_mttf, ADMIN_ONLY | WAITS, { NEED_COUNT("disk"), NEED_COUNT("hours") } },
	{ "online", serve_online, ADMIN_ONLY | WAITS, { NEED_TEXT("device"), FLAG("automatic") } },
	{ "clear", serve_clear, ADMIN_ONLY | WAITS, { COUNT("disk") } },
	{ "plan", serve_plan, ADMIN_ONLY | WAITS,
	  { JOB, TEXT("device"), FLAG("force"), FLAG("accept_loss") } },
	{ "submit", serve_submit, ADMIN_ONLY | WAITS,
	  { JOB, TEXT("device"), FLAG("force"), FLAG("accept_loss") } },
	{ "job", serve_job, ADMIN_ONLY | WAITS, { NEED_COUNT("id"), FLAG("wait") } },
	{ "pause", serve_pause, ADMIN_ONLY | WAITS, { COUNT("id") } },
	{ "resume", serve_resume, ADMIN_ONLY | WAITS, { COUNT("id") } },
	{ "cancel", serve_cancel, ADMIN_ONLY | WAITS, { COUNT("id") } },
	{ .name = "damaged", .serve = serve_damaged, .flags = ADMIN_ONLY | WAITS },
	{ .name = "sync", .serve = serve_sync, .flags = ADMIN_ONLY | WAITS },
	{ .name = "remounted", .serve = serve_remounted, .flags = ADMIN_ONLY },
	{ .name = "trace", .serve = serve_trace, .flags = ADMIN_ONLY | ALONE },
	{ .name = "unmount", .flags = ADMIN_ONLY },
};
// clang-format on

const struct command *command_of(struct json_object *request)
{
	for (size_t i = 0; i < COUNT_OF(COMMANDS); i++)
		if (!strcmp(COMMANDS[i].name, message_text(request, "command")))
			return &COMMANDS[i];
	return NULL;
}

static bool is_proper(struct json_object *value, enum json_type type)
{
	if (!json_object_is_type(value, type))
		return false;
	if (type == json_type_string) /* "\u0000" would cut it short */
		return strlen(json_object_get_string(value)) ==
		       (size_t)json_object_get_string_len(value);
	return type != json_type_int || json_object_get_int64(value) >= 0;
}

static int check_request(struct json_object *request, struct error *error)
{
	const struct command *command = command_of(request);
	if (!command || !is_proper(message_get(request, "command"), json_type_string))
		return fail(error, -EOPNOTSUPP,
			    "the daemon (version " FIVEFS_VERSION ") does not know this request\n"
			    "use the fivectl that came with it");
	int known = 1;
	for (size_t i = 0; i < MAX_ARGUMENTS && command->arguments[i].name; i++) {
		const struct argument *argument = &command->arguments[i];
		struct json_object *value = NULL;
		bool given = json_object_object_get_ex(request, argument->name, &value);
		if (given ? !is_proper(value, argument->type) : argument->required)
			return fail(error, -EINVAL, "the request %s lacks a proper \"%s\"",
				    command->name, argument->name);
		known += given;
	}
	if (known != json_object_object_length(request))
		return fail(error, -EINVAL, "the request %s has an unknown argument",
			    command->name);
	return 0;
}

int control_decode(const void *text, size_t bytes, struct json_object **request,
		   struct error *error)
{
	*request = NULL;
	if (bytes > CONTROL_MAX_REQUEST_BYTES)
		return fail(error, -EMSGSIZE, "the request is longer than %d bytes",
			    CONTROL_MAX_REQUEST_BYTES);
	struct json_object *message = message_parse(text, bytes);
	if (!message)
		return fail(error, -EINVAL, "the request is not one JSON object");
	int err = check_request(message, error);
	if (err)
		json_object_put(message);
	else
		*request = message;
	return err;
}
