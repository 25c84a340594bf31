/* A pipe is copied only as far as it is read, so endless garbage is refused at its first line. */
#include "source.h"

#include <fcntl.h>
#include <limits.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static const struct packing {
	const char *magic, *program;
} PACKINGS[] = {
	{ "\x1f\x8b", "gzip" },
	{ "BZh", "bzip2" },
	{ "\xfd\x37zXZ", "xz" },
	{ "\x28\xb5\x2f\xfd", "zstd" },
};

static const char *temporary_directory(void)
{
	const char *directory = getenv("TMPDIR");
	return directory && *directory ? directory : "/tmp";
}

static int cannot_copy(const struct source *source, struct error *error)
{
	return fail(error, -EIO,
		    "%s: cannot keep a copy in %s: %m\ngive a plain file, or set TMPDIR to a "
		    "directory with room",
		    source->path, temporary_directory());
}

static int start_copy(struct source *source, struct error *error)
{
	char name[PATH_MAX];
	snprintf(name, sizeof(name), "%s/fivesim.XXXXXX", temporary_directory());
	source->file = mkostemp(name, O_CLOEXEC | O_APPEND);
	if (source->file < 0)
		return cannot_copy(source, error);
	unlink(name);
	return 0;
}

/* At the end of the pipe. Only the unpacker's status tells a whole trace from one cut short. */
static int end_pipe(struct source *source, struct error *error)
{
	int status = 0;
	close(source->pipe);
	if (source->unpacker)
		waitpid(source->unpacker, &status, 0);
	source->pipe = -1;
	source->unpacker = 0;
	if (!status)
		return 0;
	return fail(error, -EINVAL, "%s is compressed, and is damaged or cut short\nsee: %s -t <%s",
		    source->path, source->program, shell_word(source->path).text);
}

bool source_refill(struct source *source)
{
	source_seek(source, source->position + (off_t)source->count);
	if (source->code)
		return false;
	ssize_t got = pread(source->file, source->buffer, sizeof(source->buffer), source->position);
	if (!got && source->pipe >= 0) {
		got = read(source->pipe, source->buffer, sizeof(source->buffer));
		if (!got)
			source->code = end_pipe(source, &source->failure);
		errno = ENOSPC; /* a short write leaves it alone */
		if (got > 0 && write(source->file, source->buffer, got) != got)
			source->code = cannot_copy(source, &source->failure);
	}
	if (got < 0)
		source->code = fail(&source->failure, -EIO, "%s: cannot read it: %m", source->path);
	source->count = source->code ? 0 : got;
	return source->count;
}

void source_seek(struct source *source, off_t position)
{
	source->position = position;
	source->next = source->count = 0;
}

size_t source_head(struct source *source, char *head, size_t room)
{
	size_t count = 0;
	source_seek(source, 0);
	for (int byte; count < room && (byte = source_byte(source)) != EOF;)
		head[count++] = (char)byte;
	source_seek(source, 0);
	return count;
}

int source_status(const struct source *source, struct error *error)
{
	return source->code ? fail(error, source->code, "%s", source->failure.text) : 0;
}

/* The program reads the file, and the source then reads the program. */
static int unpack(struct source *source, const char *program, struct error *error)
{
	if (source->pipe >= 0)
		return fail(error, -EINVAL, "%s is compressed\npass it through %s -d first",
			    source->path, program);
	int ends[2];
	if (pipe2(ends, O_CLOEXEC))
		return fail(error, -EIO, "%s: cannot unpack it: %m", source->path);
	char *const words[] = { (char *)program, (char *)"-dc", NULL };
	posix_spawn_file_actions_t actions;
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, source->file, STDIN_FILENO);
	posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
	posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
	int code = posix_spawnp(&source->unpacker, program, &actions, NULL, words, environ);
	posix_spawn_file_actions_destroy(&actions);
	close(ends[1]);
	source->pipe = ends[0];
	source->program = program;
	if (code) {
		source->unpacker = 0;
		return fail(error, -code, "%s is compressed, and %s cannot be run: %s\ninstall it",
			    source->path, program, strerror(code));
	}
	close(source->file);
	return start_copy(source, error);
}

int source_open(struct source *source, const char *path, struct error *error)
{
	bool standard = !strcmp(path, "-");
	*source = (struct source){ .path = standard ? "standard input" : path, .pipe = -1 };
	source->file = standard ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
				: open(path, O_RDONLY | O_CLOEXEC);
	if (source->file < 0) {
		int code = errno;
		return fail(error, -code, "%s: %s", source->path, strerror(code));
	}
	if (lseek(source->file, 0, SEEK_CUR)) {
		source->pipe = source->file;
		int code = start_copy(source, error);
		if (code)
			return code;
	}
	char head[8] = "";
	source_head(source, head, sizeof(head) - 1);
	for (size_t i = 0; i < COUNT_OF(PACKINGS); i++)
		if (!strncmp(head, PACKINGS[i].magic, strlen(PACKINGS[i].magic)))
			return unpack(source, PACKINGS[i].program, error);
	return source_status(source, error);
}

void source_close(struct source *source)
{
	if (source->pipe >= 0)
		end_pipe(source, NULL);
	if (source->file >= 0)
		close(source->file);
	source->file = -1;
}
