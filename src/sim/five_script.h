/* FIVE's workload (section 5.1), as a list of operations that is the same for every strategy. */
#ifndef SIM_FIVE_SCRIPT_H
#define SIM_FIVE_SCRIPT_H

#include <fivefs/base.h>

enum { FIVE_DISKS = 12, FIVE_DISK_BLOCKS = 624 * 40, FIVE_MEAN_REQUEST = 150 };

struct object {
	uint64_t blocks, aged_accesses;
	double popularity; /* in proportion to its share of the accesses */
	size_t born, dies; /* operations */
	int file;	   /* on the array that is being run */
};

struct operation {
	enum { CREATE, DELETE, READ, WRITE } kind;
	size_t object;
};

/* The caller fills in the first two. */
struct script {
	uint64_t seed;
	unsigned scale; /* a quick run has this many times less space, and fewer operations */

	VEC(struct object) objects;
	VEC(struct operation) operations;
	size_t ageing; /* the operations that generate the database */
};

static inline bool lives(const struct object *object, size_t operation)
{
	return object->born < operation && operation <= object->dies;
}

/* Free it, whatever this returns. */
int script_write(struct script *script);
void script_free(struct script *script);

#endif
