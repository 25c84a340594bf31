/* Tree nodes: their layout, and the cache that shares them. */
#ifndef FIVEFS_META_NODE_H
#define FIVEFS_META_NODE_H

#include <fivefs/meta.h>

enum { NODE_ROOM = NODE_BYTES - sizeof(struct ondisk_node), MAX_TREE_HEIGHT = 10 };

/* Once it is loaded or written, its bytes never change. */
struct node {
	uint8_t *bytes;
	struct ondisk_pointer pointer;
	_Atomic unsigned references;
	bool stands_in; /* for a dead one, in fsck: see salvage.c */
	/* Under the cache's lock: */
	bool loading;
	struct node *chain;
	struct list recency;
};

/* What a parent says of a child. */
struct link {
	struct ondisk_pointer pointer;
	unsigned level;
	bool is_root;
	bool grafted;	  /* the pointer lists the copies that were found, perhaps not the first */
	struct key first; /* exactly its lowest key; unknown for the root */
};

static inline struct key key_decode(const struct ondisk_key *key)
{
	return (struct key){ key->space, le_get(key->object), key->kind, le_get(key->index) };
}

static inline void key_encode(struct ondisk_key *encoded, const struct key *key)
{
	encoded->space = key->space;
	le_set(encoded->object, key->object);
	encoded->kind = key->kind;
	le_set(encoded->index, key->index);
}

static inline const struct ondisk_node *node_header(const struct node *node)
{
	return (const struct ondisk_node *)node->bytes;
}

static inline unsigned node_count(const struct node *node)
{
	return le_get(node_header(node)->count);
}

static inline const struct ondisk_slot *node_slot(const struct node *node, unsigned slot)
{
	return (const struct ondisk_slot *)(node_header(node) + 1) + slot;
}

static inline struct key node_key(const struct node *node, unsigned slot)
{
	return key_decode(&node_slot(node, slot)->key);
}

static inline const uint8_t *node_value(const struct node *node, unsigned slot, size_t *bytes)
{
	*bytes = le_get(node_slot(node, slot)->bytes);
	return node->bytes + le_get(node_slot(node, slot)->offset);
}

static inline unsigned pointer_copies(const struct ondisk_pointer *pointer)
{
	unsigned copies = 0;
	while (copies < MAX_COPIES && le_get(pointer->addresses[copies]))
		copies++;
	return copies;
}

static inline struct io node_io(uint8_t *bytes, uint64_t address)
{
	return (struct io){ bytes, address_block(address), NODE_BLOCKS, address_disk(address), 0 };
}

/* With one reference, and its bytes not cleared. */
struct node *node_create(void);
/* Accepts NULL. */
void node_release(struct node *node);
/* How many of its keys are below `key` or, with `or_equal`, not above it. */
unsigned node_rank(const struct node *node, const struct key *key, bool or_equal);
/* The slot of the child that answers for `key`. */
unsigned node_route(const struct node *node, const struct key *key);
struct link node_child(const struct node *node, unsigned slot);
/* Whether these bytes are sound, and are the node that the link means. */
bool node_matches(const uint8_t *bytes, const struct link *link, const uint8_t *array_uuid);

/* ---- the cache: least recently used goes first, and lives on while it has references ---- */

struct cache {
	pthread_mutex_t lock;
	pthread_cond_t loaded;
	struct node **buckets;
	size_t bucket_count;
	_Atomic size_t count, capacity;
	struct list recency;
};

int cache_init(struct cache *cache);
void cache_destroy(struct cache *cache);
void cache_resize(struct cache *cache, uint64_t bytes);
/* A reference, or NULL. Waits if another thread is loading it. */
struct node *cache_find(struct cache *cache, const struct ondisk_pointer *pointer);
/* An empty node for the caller to load and pass to cache_loaded(); -EEXIST if there is one. */
int cache_claim(struct cache *cache, const struct ondisk_pointer *pointer, struct node **node);
/* The caller keeps its reference, as it does with cache_add(). */
void cache_loaded(struct cache *cache, struct node *node, bool good);
void cache_add(struct cache *cache, struct node *node);
void cache_forget(struct cache *cache, const struct ondisk_pointer *pointer);

#endif
