/* rewrite_and_read FILE: creates it, says when it is busy, and goes on until the mount is gone. */
#include <err.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <unistd.h>

enum { PIECE_BYTES = 1 << 20, PIECES = 4 };

static char piece[PIECE_BYTES];

int main(int argc, char **argv)
{
	if (argc != 2)
		errx(EXIT_FAILURE, "name a file");
	int writer = open(argv[1], O_WRONLY | O_CREAT | O_EXCL, 0600);
	int reader = open(argv[1], O_RDONLY);
	pid_t child = writer < 0 || reader < 0 ? -1 : fork();
	if (child < 0)
		err(EXIT_FAILURE, "cannot start on %s", argv[1]);
	prctl(PR_SET_PDEATHSIG, SIGKILL); /* cached reads may never fail */
	for (off_t i = 0;; i++) {
		off_t offset = i % PIECES * PIECE_BYTES;
		if (child ? pwrite(writer, piece, PIECE_BYTES, offset) < 0
			  : pread(reader, piece, PIECE_BYTES, offset) < 0)
			return EXIT_SUCCESS;
		if (child && i == 2L * PIECES && (puts("busy") < 0 || fflush(stdout)))
			return EXIT_FAILURE;
	}
}
