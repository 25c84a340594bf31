/* System calls that read and write a file's contents. */
#include "../support/mounted.h"

#include <liburing.h>
#include <stdatomic.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/utsname.h>

static void shared_mappings_reach_the_disks(UNUSED void **state)
{
	enum { BYTES = 3 * MIB + 100 };
	if (first_pass()) {
		int file = MUST(open("file", O_RDWR | O_CREAT, 0600));
		MUST(ftruncate(file, BYTES));
		char *map = mmap(NULL, BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
		assert_ptr_not_equal(map, MAP_FAILED);
		MUST(close(file));
		memset(map, 'm', BYTES);
		file = MUST(open("file", O_WRONLY));
		write_bytes(file, 5000, 'w', 10);
		MUST(close(file));
		assert_int_equal(map[5000], 'w');
		MUST(munmap(map, BYTES));
	}
	expect_bytes("file", 0, 'm', 5000);
	expect_bytes("file", 5000, 'w', 10);
	expect_bytes("file", 5010, 'm', BYTES - 5010);
}

static void a_reader_sees_a_new_file_grow(UNUSED void **state)
{
	enum { STEP = 1000, STEPS = 20 };
	int writer = MUST(open(first_pass() ? "first" : "again", O_WRONLY | O_CREAT, 0600));
	for (int i = 0; i < STEPS; i++) {
		write_bytes(writer, 0, 'a' + i, (size_t)STEP * (i + 1));
		expect_bytes(first_pass() ? "first" : "again", 0, 'a' + i, (size_t)STEP * (i + 1));
	}
	MUST(close(writer));
}

static void appending_keeps_uncached_bytes(UNUSED void **state)
{
	static const size_t sizes[] = { 10, 5000, 300001 };
	for (size_t i = 0; i < COUNT_OF(sizes); i++) {
		char name[] = { (char)('0' + i), 0 };
		if (first_pass()) {
			make_file(name, 'o', sizes[i]);
			continue;
		}
		int file = MUST(open(name, O_WRONLY | O_APPEND));
		write_bytes(file, 0, 'n', 3);
		MUST(posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED));
		MUST(close(file));
		expect_bytes(name, 0, 'o', sizes[i]);
		expect_bytes(name, (off_t)sizes[i], 'n', 3);
	}
}

static void direct_and_buffered_io_agree(UNUSED void **state)
{
	if (first_pass()) {
		make_file("file", 'b', 4 * MIB);
		expect_bytes("file", 0, 'b', 4 * MIB);
		int file = MUST(open("file", O_RDWR | O_DIRECT));
		write_bytes(file, 512, 'd', 3 * MIB);
		_Alignas(BLOCK_BYTES) char block[BLOCK_BYTES];
		assert_int_equal(pread(file, block, sizeof(block), 0), sizeof(block));
		assert_true(block[511] == 'b' && block[512] == 'd');
		MUST(close(file));
	}
	expect_bytes("file", 0, 'b', 512);
	expect_bytes("file", 512, 'd', 3 * MIB);
	expect_bytes("file", 512 + 3 * MIB, 'b', MIB - 512);
}

static void a_reader_caches_nothing_old_during_a_direct_write(UNUSED void **state)
{
	enum { BYTES = 4 * MIB, ROUNDS = 100 };
	struct io_uring ring;
	struct io_uring_cqe *completion;
	make_file("file", 0, BYTES);
	int direct = MUST(open("file", O_WRONLY | O_DIRECT)), cached = MUST(open("file", O_RDONLY));
	char *data = mem_blocks(BYTES / BLOCK_BYTES), last;
	assert_int_equal(io_uring_queue_init(1, &ring, 0), 0);
	for (int round = 1; round <= ROUNDS; round++) {
		memset(data, round, BYTES);
		io_uring_prep_write(io_uring_get_sqe(&ring), direct, data, BYTES, 0);
		assert_int_equal(io_uring_submit(&ring), 1);
		MUST(pread(cached, &last, 1, BYTES - 1));
		assert_int_equal(io_uring_wait_cqe(&ring, &completion), 0);
		assert_int_equal(completion->res, BYTES);
		io_uring_cqe_seen(&ring, completion);
		MUST(pread(cached, &last, 1, BYTES - 1));
		assert_int_equal(last, round);
	}
	io_uring_queue_exit(&ring);
	free(data);
	MUST(close(direct));
	MUST(close(cached));
}

static void *read_until_told(void *stop)
{
	static char piece[128 * KIB];
	int file = open("file", O_RDONLY);
	while (file >= 0 && !*(atomic_bool *)stop)
		if (read(file, piece, sizeof(piece)) <= 0)
			lseek(file, 0, SEEK_SET);
	close(file);
	return NULL;
}

/* More writes than the kernel has background requests, which read-ahead needs too. */
static void a_deep_queue_of_direct_writes_leaves_room_for_a_reader(UNUSED void **state)
{
	enum { DEPTH = 512, ROUNDS = 8, STRIDE = 4 * BLOCK_BYTES };
	struct io_uring ring;
	struct io_uring_cqe *completion;
	pthread_t reader;
	atomic_bool stop = false;
	make_file("file", 0, (size_t)DEPTH * STRIDE);
	int file = MUST(open("file", O_WRONLY | O_DIRECT));
	char *data = mem_blocks(1);
	assert_int_equal(io_uring_queue_init(DEPTH, &ring, 0), 0);
	assert_int_equal(pthread_create(&reader, NULL, read_until_told, &stop), 0);
	for (int round = 1; round <= ROUNDS; round++) {
		memset(data, round, BLOCK_BYTES);
		for (uint64_t i = 0; i < DEPTH; i++)
			io_uring_prep_write(io_uring_get_sqe(&ring), file, data, BLOCK_BYTES,
					    i * STRIDE);
		assert_int_equal(io_uring_submit(&ring), DEPTH);
		for (int i = 0; i < DEPTH; i++) {
			assert_int_equal(io_uring_wait_cqe(&ring, &completion), 0);
			assert_int_equal(completion->res, BLOCK_BYTES);
			io_uring_cqe_seen(&ring, completion);
		}
	}
	stop = true;
	pthread_join(reader, NULL);
	io_uring_queue_exit(&ring);
	free(data);
	MUST(posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED));
	MUST(close(file));
	for (off_t i = 0; i < DEPTH; i++)
		expect_bytes("file", i * STRIDE, ROUNDS, BLOCK_BYTES);
}

static void a_mapping_and_the_creator_write_the_same_page(UNUSED void **state)
{
	if (first_pass()) {
		int creator = MUST(open("file", O_WRONLY | O_CREAT, 0600));
		write_bytes(creator, 0, 'o', 100);
		int file = MUST(open("file", O_RDWR));
		char *map = mmap(NULL, 100, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
		assert_ptr_not_equal(map, MAP_FAILED);
		memset(map, 'm', 100);
		write_bytes(creator, 50, 'w', 50);
		assert_int_equal(map[50], 'w');
		MUST(munmap(map, 100) | close(file) | close(creator));
	}
	expect_bytes("file", 0, 'm', 50);
	expect_bytes("file", 50, 'w', 50);
}

static void truncated_bytes_never_return(UNUSED void **state)
{
	if (first_pass()) {
		int file = MUST(open("cut", O_WRONLY | O_CREAT | O_SYNC, 0600));
		write_bytes(file, 0, 'o', 200000);
		MUST(ftruncate(file, 4999));
		MUST(ftruncate(file, 200000));
		MUST(close(file));
		make_file("rewritten", 'o', 200000);
		make_file("rewritten", 'n', 100);
		MUST(truncate("rewritten", 200000));
	}
	expect_bytes("cut", 0, 'o', 4999);
	expect_bytes("cut", 4999, 0, 200000 - 4999);
	expect_bytes("rewritten", 0, 'n', 100);
	expect_bytes("rewritten", 100, 0, 200000 - 100);
}

static void fresh_data_is_no_hole(UNUSED void **state)
{
	int file = MUST(open("file", O_RDWR | O_CREAT, 0600));
	if (first_pass()) {
		MUST(ftruncate(file, 8 * MIB));
		write_bytes(file, 2 * MIB, 'd', 8192);
	}
	assert_int_equal(lseek(file, 0, SEEK_HOLE), 0);
	assert_int_equal(lseek(file, 0, SEEK_DATA), 2 * MIB);
	assert_int_equal(lseek(file, 2 * MIB, SEEK_HOLE), 2 * MIB + 8192);
	REFUSED(lseek(file, 3 * MIB, SEEK_DATA), ENXIO);
	REFUSED(lseek(file, 8 * MIB, SEEK_HOLE), ENXIO);
	REFUSED(lseek(file, -1, SEEK_DATA), ENXIO);
	MUST(close(file));
}

static void mapped_data_is_no_hole(UNUSED void **state)
{
	int file = MUST(open("file", O_RDWR | O_CREAT, 0600));
	if (first_pass()) {
		MUST(ftruncate(file, 4 * MIB));
		char *map = mmap(NULL, 4 * MIB, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
		assert_ptr_not_equal(map, MAP_FAILED);
		map[MIB] = 'm';
		assert_in_range(lseek(file, 0, SEEK_DATA), 0, MIB);
		assert_in_range(lseek(file, MIB, SEEK_HOLE), MIB + 1, 4 * MIB);
		MUST(munmap(map, 4 * MIB));
	}
	MUST(close(file));
	expect_bytes("file", MIB, 'm', 1);
}

/* tar --sparse reads nothing of a file that has no blocks. */
static void a_mapped_hole_that_was_filled_has_blocks(UNUSED void **state)
{
	const char *name = first_pass() ? "new" : "old";
	if (first_pass()) {
		make_file("old", 0, 0);
		MUST(truncate("old", MIB));
	} else {
		assert_int_equal(stat_of(name).st_blocks, 0);
	}
	int file = MUST(open(name, O_RDWR | O_CREAT, 0600));
	if (first_pass())
		MUST(ftruncate(file, MIB));
	char *map = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
	assert_ptr_not_equal(map, MAP_FAILED);
	MUST(close(file));
	assert_int_equal(map[5000], 0);
	assert_int_equal(stat_of(name).st_blocks, 0);
	map[5000] = 'm';
	assert_int_not_equal(stat_of(name).st_blocks, 0);
	MUST(munmap(map, MIB));
	expect_bytes(name, 5000, 'm', 1);
}

static void fallocate_punches_zeroes_and_reserves(UNUSED void **state)
{
	if (first_pass()) {
		make_file("file", 'd', MIB);
		int file = MUST(open("file", O_RDWR));
		MUST(fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 1000, 100000));
		MUST(fallocate(file, FALLOC_FL_ZERO_RANGE, MIB - 1000, 5000));
		MUST(fallocate(file, FALLOC_FL_KEEP_SIZE, 2 * MIB, 4 * MIB));
		REFUSED(fallocate(file, FALLOC_FL_COLLAPSE_RANGE, 0, 4096), EOPNOTSUPP);
		MUST(close(file));
	}
	assert_int_equal(stat_of("file").st_size, MIB + 4000);
	assert_in_range(stat_of("file").st_blocks * 512, 4 * MIB + 900000, 6 * MIB);
	expect_bytes("file", 0, 'd', 1000);
	expect_bytes("file", 1000, 0, 100000);
	expect_bytes("file", 101000, 'd', MIB - 102000);
	expect_bytes("file", MIB - 1000, 0, 5000);
}

static void copy_file_range_copies(UNUSED void **state)
{
	if (first_pass()) {
		make_file("from", 'f', 3 * MIB + 7);
		make_file("to", 't', 100);
		int from = MUST(open("from", O_RDONLY)), to = MUST(open("to", O_WRONLY));
		off_t from_offset = 7, to_offset = 50;
		assert_int_equal(copy_file_range(from, &from_offset, to, &to_offset, GIB, 0),
				 3 * MIB);
		assert_int_equal(copy_file_range(from, &from_offset, to, &to_offset, GIB, 0), 0);
		MUST(close(from));
		MUST(close(to));
	}
	assert_int_equal(stat_of("to").st_size, 3 * MIB + 50);
	expect_bytes("to", 0, 't', 50);
	expect_bytes("to", 50, 'f', 3 * MIB);
}

/* The image is larger than the array. */
static void copy_file_range_keeps_holes(UNUSED void **state)
{
	enum { RUNS = 12, RUN_BYTES = 3 * MIB / 2, STRIDE = 8 * MIB, OLD_BYTES = 2 * MIB };
	const off_t size = 6 * GIB + 1;
	if (first_pass()) {
		int from = MUST(open("from", O_RDWR | O_CREAT, 0600));
		for (off_t i = 0; i < RUNS; i++)
			write_bytes(from, i * STRIDE + 5000, 'f', RUN_BYTES);
		MUST(ftruncate(from, size));
		make_file("to", 't', OLD_BYTES);
		int to = MUST(open("to", O_WRONLY));
		while (MUST(copy_file_range(from, NULL, to, NULL, size, 0)))
			;
		MUST(close(from) | close(to) | unlink("from"));
	}
	assert_int_equal(stat_of("to").st_size, size);
	assert_in_range(stat_of("to").st_blocks * 512, RUNS * RUN_BYTES,
			RUNS * (RUN_BYTES + 64 * KIB) + OLD_BYTES);
	expect_bytes("to", 5000 + RUN_BYTES, 0, OLD_BYTES);
	for (off_t i = 0; i < RUNS; i++) {
		expect_bytes("to", i * STRIDE, 0, 5000);
		expect_bytes("to", i * STRIDE + 5000, 'f', RUN_BYTES);
	}
}

static void birth_time_stays(UNUSED void **state)
{
	struct statx status;
	struct timespec born;
	if (first_pass()) {
		int file = MUST(open("file", O_WRONLY | O_CREAT, 0600));
		born = stat_of("file").st_mtim;
		assert_int_equal(write(file, &born, sizeof(born)), sizeof(born));
		MUST(close(file));
	}
	int file = MUST(open("file", O_RDONLY));
	assert_int_equal(read(file, &born, sizeof(born)), sizeof(born));
	MUST(statx(file, "", AT_EMPTY_PATH, STATX_BASIC_STATS | STATX_BTIME, &status) |
	     close(file));
	assert_int_equal(status.stx_size, sizeof(born));
	struct utsname system;
	MUST(uname(&system));
	if (strverscmp(system.release, "6.6") < 0) /* which asks FUSE for none */
		return;
	assert_true(status.stx_mask & STATX_BTIME);
	assert_int_equal(status.stx_btime.tv_sec, born.tv_sec);
	assert_int_equal(status.stx_btime.tv_nsec, born.tv_nsec);
}

static void locks_exclude(UNUSED void **state)
{
	int one = MUST(open("file", O_RDWR | O_CREAT, 0600)), other = MUST(open("file", O_RDWR));
	struct flock range = { .l_type = F_WRLCK, .l_start = 10, .l_len = 10 };
	MUST(flock(one, LOCK_EX));
	MUST(fcntl(one, F_OFD_SETLK, &range));
	REFUSED(flock(other, LOCK_SH | LOCK_NB), EWOULDBLOCK);
	REFUSED(fcntl(other, F_SETLK, &range), EAGAIN);
	MUST(close(one));
	MUST(flock(other, LOCK_SH | LOCK_NB));
	MUST(fcntl(other, F_SETLK, &range));
	MUST(close(other));
}

static void times_that_were_set_stay(UNUSED void **state)
{
	static const struct timespec times[][2] = {
		{ { 1000000000, 123456789 }, { 1500000000, 987654321 } },
		{ { -(1LL << 40), 1 }, { -1, 999999999 } },
		{ { 1LL << 32, 2 }, { 1LL << 55, 3 } },
	};
	for (size_t i = 0; i < COUNT_OF(times); i++) {
		char name[] = { (char)('0' + i), 0 };
		if (first_pass()) {
			int file = MUST(open(name, O_WRONLY | O_CREAT, 0600));
			write_bytes(file, 0, 'd', 100000);
			MUST(futimens(file, times[i]));
			MUST(close(file));
		}
		struct stat status = stat_of(name);
		assert_memory_equal(&status.st_atim, &times[i][0], sizeof(struct timespec));
		assert_memory_equal(&status.st_mtim, &times[i][1], sizeof(struct timespec));
	}
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		MOUNTED_TEST(shared_mappings_reach_the_disks),
		MOUNTED_TEST(a_reader_sees_a_new_file_grow),
		MOUNTED_TEST(appending_keeps_uncached_bytes),
		MOUNTED_TEST(direct_and_buffered_io_agree),
		MOUNTED_TEST(a_reader_caches_nothing_old_during_a_direct_write),
		MOUNTED_TEST(a_deep_queue_of_direct_writes_leaves_room_for_a_reader),
		MOUNTED_TEST(a_mapping_and_the_creator_write_the_same_page),
		MOUNTED_TEST(truncated_bytes_never_return),
		MOUNTED_TEST(fresh_data_is_no_hole),
		MOUNTED_TEST(mapped_data_is_no_hole),
		MOUNTED_TEST(a_mapped_hole_that_was_filled_has_blocks),
		MOUNTED_TEST(fallocate_punches_zeroes_and_reserves),
		MOUNTED_TEST(copy_file_range_copies),
		MOUNTED_TEST(copy_file_range_keeps_holes),
		MOUNTED_TEST(birth_time_stays),
		MOUNTED_TEST(locks_exclude),
		MOUNTED_TEST(times_that_were_set_stay),
	};
	begin_pass(argc, argv);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
