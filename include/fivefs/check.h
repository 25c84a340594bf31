/*
 * The checker: verifies an array that is not mounted, and repairs it.
 *
 * It sees the array as the next mount would, with the journal replayed in memory, so an array that
 * crashed but is sound has no problems. Its memory does not grow with the array, but a
 * repair holds its changes in memory until it stores them all at once.
 */
#ifndef FIVEFS_CHECK_H
#define FIVEFS_CHECK_H

#include <fivefs/fs.h>

enum check_mode {
	CHECK_ONLY,   /* writes nothing */
	CHECK_PREEN,  /* repairs only if no problem calls for giving something up */
	CHECK_REPAIR, /* also gives up what cannot be read, and fills lost+found */
};

/* All zero is a quiet check of the metadata. The callbacks may be NULL. */
struct check_options {
	enum check_mode mode;
	bool degraded; /* members may be missing; what lies on them is taken on trust */
	bool data;     /* also holds every current copy of every data block against its checksum */
	uint64_t memory_bytes; /* for its cache and tables; with less it makes more passes */
	void *context;
	/* One line for each problem. */
	void (*problem)(void *context, const char *text);
	/* One line for each repair that gives something up, or that a file's user would notice. */
	void (*repair)(void *context, const char *text);
	/* `fraction` runs from 0 to 1 in each stage. Called often. */
	void (*progress)(void *context, const char *stage, double fraction);
	bool accepts_loss; /* metadata that only missing members hold may be given up */
};

struct check_report {
	uint64_t found;	    /* problems, before any repair */
	uint64_t left;	    /* problems that the array still has */
	bool changed;	    /* a repair wrote to the array */
	bool lossy;	    /* some problem calls for giving something up */
	bool listed_damage; /* the repair left blocks that fail to read */
	int needed_disk;    /* the missing member that stopped the check, or -1 */
	struct error first; /* the first problem that was found */
	/* The array as the check left it. */
	uint64_t inodes, directories, regions, nodes;
	uint64_t orphans;		       /* inodes that the next mount deletes or trims */
	uint64_t data_blocks, free_blocks;     /* copies included; what a mount frees is free */
	uint64_t verified_blocks, lost_blocks; /* with `data`; lost ones have no good copy */
};

/*
 * Returns 0 if the check ran to its end, whatever it found: the array is sound if `left` is zero.
 * A sound array is never written to. A repair that is cut short can be run again.
 */
int check_array(struct device **devices, unsigned count, const struct check_options *options,
		struct check_report *report, struct error *error);

/* Starts zeroed, and is released with free(doubted.at). */
struct salvage {
	bool lossy;
	VEC(uint64_t) doubted; /* inodes that read without an error, yet may not be as they were */
};

/*
 * Does for dead nodes and a damaged journal what CHECK_REPAIR would, but in memory alone. The store
 * was opened for salvage, and is read-only afterwards.
 */
int salvage_in_memory(struct pool *pool, struct meta *meta, const struct check_options *options,
		      struct salvage *salvage, struct error *error);
bool salvage_doubts(const struct salvage *salvage, uint64_t inode);

#endif
