/*
 * The reference that the engine is held against: a small file system as one plain value, so that
 * every state that a crash might return to can be kept.
 */
#ifndef FIVEFS_TESTS_WORLD_H
#define FIVEFS_TESTS_WORLD_H

#include "array.h"

enum { WORLD_NODES = 28, WORLD_ENTRIES = 40, WORLD_NAMES = 10, WORLD_XATTRS = 4 };

/* A file's bytes are a chain of these, newest first, over zeros. They never change. */
struct layer {
	uint64_t start, end;
	uint64_t seed;		    /* for pattern_fill(); if zero, the range shows `source` */
	const struct layer *source; /* NULL for zeros */
	const struct layer *below;
};

/* A short value, made by pattern_fill(). */
struct blob {
	uint64_t seed; /* zero if there is none */
	uint32_t bytes;
};

struct node {
	mode_t mode;	/* zero if the place is free */
	uint64_t inode; /* zero if a call that failed may have made it */
	uid_t uid;
	gid_t gid;
	unsigned links;
	uint64_t size;
	const struct layer *data;
	struct blob target, xattrs[WORLD_XATTRS];
	bool knows_mtime, knows_ctime;
	struct timespec mtime, ctime;

	/* These count steps. */
	size_t changed;	  /* of its names, entries or attributes */
	size_t synced;	  /* its data is at least this new */
	size_t replacing; /* and at least this new if this world's names survive */
};

struct entry {
	bool used;
	uint8_t directory, name, node;
};

/* Node 0 is the top directory. */
struct world {
	struct node nodes[WORLD_NODES];
	struct entry entries[WORLD_ENTRIES];
	size_t names_synced, all_synced; /* steps that no crash may undo */
	uint64_t time;			 /* clock_now() after the step */
};

const char *world_name(unsigned name);
const char *world_xattr_name(unsigned xattr);
/* Fills `bytes` of a blob; as a link's target it gets letters only, and a final NUL. */
void blob_fill(struct blob blob, char *data);
void blob_fill_target(struct blob blob, char *text);

void layers_read(const struct layer *layer, uint64_t offset, char *data, size_t bytes);
/* The first offset from this one on that was ever written, or UINT64_MAX. */
uint64_t layers_next_written(const struct layer *layer, uint64_t offset);

/* Each gives NULL if there is none. */
struct entry *world_entry(struct world *world, unsigned directory, unsigned name);
struct entry *world_free_entry(struct world *world);
const struct node *world_node(const struct world *world, uint64_t inode);
unsigned world_children(const struct world *world, unsigned directory);
/* The top directory is its own parent. */
unsigned world_parent(const struct world *world, unsigned directory);
/* Whether `directory` is `ancestor` or lies under it. */
bool world_is_under(const struct world *world, unsigned directory, unsigned ancestor);

#endif
