/* The sample tree: one table says what it holds, both for writing and for verifying. */
#include "sample.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sys/sysmacros.h>

#define FAR_AWAY (1ULL << 40)

struct node {
	const char *path;
	mode_t mode;
	uint64_t bytes;
	const char *hints, *target;
	uint64_t offset; /* of its bytes, after a hole */
	bool late;	 /* made after the checkpoint */
};

static const struct node nodes[] = {
	{ "docs", S_IFDIR | 02750, .hints = "copies=2" },
	{ "docs/deep", S_IFDIR | 02700, .late = false },
	{ "docs/deep/tiny", S_IFREG | 0644, .bytes = 100 },
	{ "docs/mirrored", S_IFREG | 0600, .bytes = 40 * KIB + 7 },
	{ "docs/fresh", S_IFREG | 0640, .bytes = 9000, .late = true },
	{ "crowd", S_IFDIR | 01777, .late = false },
	{ "empty", S_IFREG | 0444, .bytes = 0 },
	{ "small", S_IFREG | 04755, .bytes = 20 * KIB },
	{ "striped", S_IFREG | 0644, .bytes = 2 * MIB + 300 * KIB, .hints = "width=3,depth=64K" },
	{ "shuffled", S_IFREG | 0644, .bytes = 256 * KIB,
	  .hints = "width=4,depth=8K,decluster=random" },
	{ "sparse", S_IFREG | 0644, .bytes = 5000, .offset = FAR_AWAY },
	{ "odd \n\t\"\xff name", S_IFREG | 0644, .bytes = 1, .late = true },
	{ "symlink", S_IFLNK | 0777, .target = "docs/deep/tiny" },
	{ "fifo", S_IFIFO | 0600, .late = false },
	{ "socket", S_IFSOCK | 0600, .late = false },
	{ "character", S_IFCHR | 0660, .late = false },
	{ "block", S_IFBLK | 0660, .late = false },
};

static const struct {
	const char *path, *name;
	size_t bytes;
} xattrs[] = {
	{ "small", "user.short", 10 },
	{ "small", "user.long", 7000 },
	{ "docs", "trusted.empty", 0 },
};

/* user::rwx, group::r-x, other::--- */
static const uint8_t default_acl[] = {
	2, 0, 0,   0,	1,   0,	  7,  0, 255, 255, 255, 255, 4,	  0,
	5, 0, 255, 255, 255, 255, 32, 0, 0,   0,   255, 255, 255, 255
};

static const struct timespec accessed = { -86400, 1 }, modified = { 1LL << 33, 999999999 };
enum { OWNER = 1000, GROUP = 100, OVERWRITTEN_AT = 70000, OVERWRITTEN_BYTES = 6000 };
#define DEVICE_NUMBER makedev(240, 70000)

/* Each block repeats one line, so that it compresses, and yet is unlike any other. */
static char *text_of(const char *name, uint64_t offset, size_t bytes)
{
	char *text = malloc(bytes + 1), line[64];
	assert_non_null(text);
	for (size_t done = 0, step; done < bytes; done += step) {
		uint64_t at = offset + done;
		if (!done || at % BLOCK_BYTES == 0)
			snprintf(line, sizeof(line), "%-42.42s %20" PRIu64, name, at / BLOCK_BYTES);
		step = min_u64(sizeof(line) - at % sizeof(line), bytes - done);
		memcpy(text + done, line + at % sizeof(line), step);
	}
	return text;
}

static struct handle *open_inode(struct array *array, uint64_t inode, int flags)
{
	struct handle *handle = NULL;
	must(fs_open_inode(array->fs, inode, flags | O_NOATIME, &handle));
	return handle;
}

static void write_text(struct array *array, uint64_t inode, const char *name, uint64_t offset,
		       size_t bytes)
{
	struct handle *handle = open_inode(array, inode, O_WRONLY);
	char *text = text_of(name, offset, bytes);
	assert_int_equal(fs_write(handle, offset, text, bytes), bytes);
	free(text);
	fs_release(handle);
}

static void add_node(struct array *array, const struct node *node)
{
	bool is_device = S_ISCHR(node->mode) || S_ISBLK(node->mode);
	struct new_node wanted = { node->mode,	0, OWNER, GROUP, is_device ? DEVICE_NUMBER : 0,
				   node->target };
	const char *slash = strrchr(node->path, '/'), *name = slash ? slash + 1 : node->path;
	char parent[32];
	snprintf(parent, sizeof(parent), "%.*s", (int)(name - node->path), node->path);
	uint64_t directory = array_find(array, parent);
	struct stat status;
	must(fs_create(array->fs, directory, name, &wanted, &status));
	if (node->hints)
		must(fs_set_hints(array->fs, status.st_ino, node->hints, NULL));
	if (node->bytes)
		write_text(array, status.st_ino, node->path, node->offset, node->bytes);
}

static struct node crowd_member(unsigned number, char path[32])
{
	snprintf(path, 32, "crowd/%u", number);
	return (struct node){ path, S_IFREG | 0644, .bytes = number % 10 ? number * 5 : 4097 };
}

static void write_early_part(struct array *array)
{
	char path[32];
	for (size_t i = 0; i < COUNT_OF(nodes); i++)
		if (!nodes[i].late)
			add_node(array, &nodes[i]);
	for (unsigned number = 0; number < SAMPLE_CROWD; number++) {
		struct node member = crowd_member(number, path);
		add_node(array, &member);
	}
	for (size_t i = 0; i < COUNT_OF(xattrs); i++) {
		char *value = text_of(xattrs[i].name, 0, xattrs[i].bytes);
		must(fs_setxattr(array->fs, array_find(array, xattrs[i].path), xattrs[i].name,
				 value, xattrs[i].bytes, 0));
		free(value);
	}
	must(fs_setxattr(array->fs, array_find(array, "docs/deep"), "system.posix_acl_default",
			 default_acl, sizeof(default_acl), 0));
	add_node(array, &(struct node){ "deleted", S_IFREG | 0644, .bytes = 30 * KIB });
	add_node(array, &(struct node){ "orphan", S_IFREG | 0644, .bytes = 30 * KIB });
}

static void write_late_part(struct array *array)
{
	struct stat status;
	for (size_t i = 0; i < COUNT_OF(nodes); i++)
		if (nodes[i].late)
			add_node(array, &nodes[i]);
	write_text(array, array_find(array, "striped"), "overwritten", OVERWRITTEN_AT,
		   OVERWRITTEN_BYTES);
	must(fs_link(array->fs, array_find(array, "small"), array_find(array, "docs"), "twin",
		     &status));
	open_inode(array, array_find(array, "orphan"), O_RDONLY); /* until the array is closed */
	must(fs_unlink(array->fs, ROOT_INODE, "orphan"));
	must(fs_unlink(array->fs, ROOT_INODE, "deleted"));
	for (size_t i = 0; i < COUNT_OF(nodes); i++) {
		status = (struct stat){ .st_atim = accessed, .st_mtim = modified };
		must(fs_setattr(array->fs, array_find(array, nodes[i].path),
				FS_SET_ATIME | FS_SET_MTIME, &status));
	}
}

void sample_make(struct array *array)
{
	*array = (struct array){ 0 };
	for (unsigned disk = 0; disk < SAMPLE_DISKS; disk++)
		rack_add(&array->rack, 1, MIN_DISK_BYTES + disk * MIB);
	array_format(array, "migration=off");
	array_open(array);
	write_early_part(array);
	must(fs_sync(array->fs));
	must(meta_checkpoint(fs_meta(array->fs)));
	write_late_part(array);
	must(fs_sync(array->fs));
}

static void verify_bytes(struct array *array, uint64_t inode, const struct node *node)
{
	size_t hole = min_u64(node->offset, 3 * BLOCK_BYTES), bytes = hole + node->bytes;
	char *expected = text_of(node->path, node->offset - hole, bytes),
	     *found = malloc(bytes + 1);
	assert_non_null(found);
	memset(expected, 0, hole);
	if (!strcmp(node->path, "striped")) {
		char *newer = text_of("overwritten", OVERWRITTEN_AT, OVERWRITTEN_BYTES);
		memcpy(expected + OVERWRITTEN_AT, newer, OVERWRITTEN_BYTES);
		free(newer);
	}
	struct handle *handle = open_inode(array, inode, O_RDONLY);
	assert_int_equal(fs_read(handle, node->offset - hole, found, bytes + 1), bytes);
	if (memcmp(found, expected, bytes) != 0)
		fail_msg("%s has the wrong bytes", node->path);
	if (hole)
		assert_int_equal(fs_seek(handle, 0, SEEK_DATA), node->offset);
	fs_release(handle);
	free(found);
	free(expected);
}

static void verify_hints(struct array *array, uint64_t inode, const char *hints)
{
	struct settings own, effective, expected = { 0 };
	must(fs_hints(array->fs, inode, &own, &effective));
	must(settings_parse(&expected, SCOPE_HINT, hints, NULL));
	assert_int_equal(own.given, expected.given);
	for (enum setting key = 0; key < SETTING_COUNT; key++)
		assert_int_equal(settings_get(&own, key), settings_get(&expected, key));
}

static struct stat verify_node(struct array *array, const struct node *node)
{
	struct stat status;
	char target[MAX_VALUE_BYTES];
	if (fs_getattr(array->fs, array_find(array, node->path), &status))
		fail_msg("%s is missing", node->path);
	assert_int_equal(status.st_mode, node->mode);
	assert_int_equal(status.st_uid, OWNER);
	assert_int_equal(status.st_gid, GROUP);
	if (S_ISCHR(node->mode) || S_ISBLK(node->mode))
		assert_int_equal(status.st_rdev, DEVICE_NUMBER);
	if (S_ISREG(node->mode)) {
		assert_int_equal(status.st_size, node->offset + node->bytes);
		assert_int_equal(status.st_nlink, 1 + !strcmp(node->path, "small"));
		verify_bytes(array, status.st_ino, node);
	}
	if (node->hints)
		verify_hints(array, status.st_ino, node->hints);
	if (node->target) {
		assert_true(fs_readlink(array->fs, status.st_ino, target) >= 0);
		assert_string_equal(target, node->target);
	}
	return status;
}

static bool count_entry(void *context, UNUSED const struct fs_entry *entry)
{
	++*(unsigned *)context;
	return true;
}

static void verify_listing(struct array *array, const char *path, unsigned entries)
{
	unsigned count = 0;
	struct handle *handle = open_inode(array, array_find(array, path), O_RDONLY);
	must(fs_readdir(handle, 0, count_entry, &count));
	fs_release(handle);
	assert_int_equal(count, 2 + entries);
}

static void verify_xattr(struct array *array, const char *path, const char *name, const void *value,
			 size_t bytes)
{
	static char found[MAX_XATTR_BYTES];
	assert_int_equal(
		fs_getxattr(array->fs, array_find(array, path), name, found, sizeof(found)), bytes);
	assert_memory_equal(found, value, bytes);
}

void sample_verify(struct array *array)
{
	char path[32];
	for (size_t i = 0; i < COUNT_OF(nodes); i++) {
		struct stat status = verify_node(array, &nodes[i]);
		assert_memory_equal(&status.st_mtim, &modified, sizeof(modified));
		if (S_ISREG(status.st_mode))
			assert_memory_equal(&status.st_atim, &accessed, sizeof(accessed));
	}
	for (unsigned number = 0; number < SAMPLE_CROWD; number++) {
		struct node member = crowd_member(number, path);
		verify_node(array, &member);
	}
	for (size_t i = 0; i < COUNT_OF(xattrs); i++) {
		char *value = text_of(xattrs[i].name, 0, xattrs[i].bytes);
		verify_xattr(array, xattrs[i].path, xattrs[i].name, value, xattrs[i].bytes);
		free(value);
	}
	verify_xattr(array, "docs/deep", "system.posix_acl_default", default_acl,
		     sizeof(default_acl));
	assert_int_equal(array_find(array, "docs/twin"), array_find(array, "small"));
	assert_int_equal(array_find(array, "deleted"), 0);
	assert_int_equal(array_find(array, "orphan"), 0);
	verify_listing(array, "docs", 4);
	verify_listing(array, "crowd", SAMPLE_CROWD);
}
