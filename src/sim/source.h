/* The bytes of a trace, from a file, a pipe or a compressed file, to be read more than once. */
#ifndef SIM_SOURCE_H
#define SIM_SOURCE_H

#include <fivefs/sim.h>

#include <sys/types.h>

struct source {
	const char *path;
	int file;	      /* the trace, or a temporary copy of what the pipe has given so far */
	int pipe;	      /* or -1 */
	pid_t unpacker;	      /* that writes to the pipe, or 0 */
	const char *program;  /* the unpacker's name */
	off_t position;	      /* of the buffer in the file */
	size_t next, count;   /* in the buffer */
	struct error failure; /* why the bytes ended early, if they did */
	int code;
	unsigned char buffer[64 * KIB];
};

/* "-" is the standard input. Call source_close() even if it fails. */
int source_open(struct source *source, const char *path, struct error *error);
void source_close(struct source *source);
/* To a place that has been read before. */
void source_seek(struct source *source, off_t position);
/* Returns how many of the first bytes there were. */
size_t source_head(struct source *source, char *head, size_t room);
/* After EOF: 0 at the true end, or the error. */
int source_status(const struct source *source, struct error *error);

bool source_refill(struct source *source);

static inline int source_byte(struct source *source)
{
	if (source->next == source->count && !source_refill(source))
		return EOF;
	return source->buffer[source->next++];
}

#endif
