/* Changing a closed array behind the file system's back, to damage it on purpose. */
#ifndef FIVEFS_TESTS_SURGERY_H
#define FIVEFS_TESTS_SURGERY_H

#include "rack.h"

#include <fivefs/fs.h>

struct surgery {
	struct pool *pool;
	struct meta *meta;
	struct space *space;
};

void surgery_begin(struct surgery *surgery, struct rack *rack);
/* The changes stay in the journal. */
void surgery_end(struct surgery *surgery);
/* The first item at or after the key, of the same space, object and kind. It must exist. */
struct item surgery_find(struct surgery *surgery, struct key key);
void surgery_put(struct surgery *surgery, struct key key, const void *value, size_t bytes);
void surgery_delete(struct surgery *surgery, struct key key);

/* Parents first. Returns how many there are. */
size_t rack_list_nodes(struct rack *rack, struct node_report *nodes, size_t room);
struct ondisk_root rack_root(struct rack *rack);

/* These need the disks in the order of their ids. */
void rack_peek(struct rack *rack, uint64_t address, void *data, size_t bytes);
void rack_poke(struct rack *rack, uint64_t address, const void *data, size_t bytes);
/* Overwrites the start of a block. */
void rack_spoil(struct rack *rack, uint64_t address);

#endif
