/* dirty_mapping FROM TO: copies into a shared mapping, says so, and waits with the pages dirty. */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

int main(int argc, char **argv)
{
	if (argc != 3)
		errx(EXIT_FAILURE, "name two files");
	int from = open(argv[1], O_RDONLY), to = open(argv[2], O_RDWR | O_CREAT, 0600);
	off_t bytes = from < 0 || to < 0 ? -1 : lseek(from, 0, SEEK_END);
	if (bytes < 0 || ftruncate(to, bytes))
		err(EXIT_FAILURE, "cannot make %s", argv[2]);
	void *map = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, to, 0);
	if (map == MAP_FAILED || pread(from, map, bytes, 0) != bytes)
		err(EXIT_FAILURE, "cannot fill %s", argv[2]);
	puts("dirty");
	fflush(stdout);
	pause();
}
