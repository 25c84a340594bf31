/* The passes, users and file helpers of the programs that test a mounted array. */
#include "mounted.h"

#include <grp.h>

static bool is_first;
static const char *top;

void begin_pass(int argc, char **argv)
{
	if (argc != 3) {
		fprintf(stderr, "usage: %s first|again DIRECTORY\n", argv[0]);
		exit(EXIT_FAILURE);
	}
	is_first = !strcmp(argv[1], "first");
	top = argv[2];
}

bool first_pass(void)
{
	return is_first;
}

int enter_test(void **state)
{
	const char *name = *state;
	umask(0);
	return chdir(top) || (is_first && mkdir(name, 0777)) || chdir(name) ? -1 : 0;
}

int leave_test(UNUSED void **state)
{
	become_root();
	return 0;
}

long must_succeed(long result, const char *call, const char *file, int line)
{
	if (result < 0) {
		print_error("%s: %s\n", call, strerror(errno));
		_fail(file, line);
		abort(); /* _fail() does not return, but does not say so */
	}
	return result;
}

void must_fail(long result, int code, const char *call, const char *file, int line)
{
	if (result >= 0 || errno != code) {
		print_error("%s: %s, not %s\n", call,
			    result < 0 ? strerrorname_np(errno) : "success", strerrorname_np(code));
		_fail(file, line);
	}
}

void become_somebody(void)
{
	MUST(setgroups(1, &(gid_t){ THEIR_CLUB }));
	MUST(setegid(THEIR_GROUP));
	MUST(seteuid(SOMEBODY));
}

void become_root(void)
{
	MUST(seteuid(0));
	MUST(setegid(0));
	MUST(setgroups(0, NULL));
}

struct stat stat_of(const char *path)
{
	struct stat status;
	MUST(lstat(path, &status));
	return status;
}

mode_t permissions_of(const char *path)
{
	return stat_of(path).st_mode & ~S_IFMT;
}

void make_file(const char *path, int byte, size_t bytes)
{
	int file = MUST(open(path, O_WRONLY | O_CREAT | O_TRUNC, 0666));
	write_bytes(file, 0, byte, bytes);
	MUST(close(file));
}

void write_bytes(int file, off_t offset, int byte, size_t bytes)
{
	void *data = mem_blocks(div_up(bytes, BLOCK_BYTES));
	memset(data, byte, bytes);
	ssize_t written = pwrite(file, data, bytes, offset);
	free(data);
	assert_int_equal(MUST(written), bytes);
}

void expect_bytes(const char *path, off_t offset, int byte, size_t bytes)
{
	int file = MUST(open(path, O_RDONLY));
	unsigned char *data = mem_alloc(bytes);
	ssize_t got = pread(file, data, bytes, offset), same = 0;
	while (same < got && data[same] == byte)
		same++;
	free(data);
	assert_int_equal(MUST(got), bytes);
	MUST(close(file));
	if (same < got)
		fail_msg("%s: byte %jd is not %#x", path, (intmax_t)(offset + same), byte);
}
