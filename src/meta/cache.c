/* The node cache. A node is known by its whole pointer, so a reused address is a different node. */
#include "node.h"

#include <stdatomic.h>
#include <stdlib.h>

enum { FIRST_BUCKETS = 256, FEWEST_NODES = 4 };

int cache_init(struct cache *cache)
{
	lock_init(&cache->lock, LOCK_LEAF);
	pthread_cond_init(&cache->loaded, NULL);
	list_init(&cache->recency);
	cache->capacity = FEWEST_NODES;
	cache->bucket_count = FIRST_BUCKETS;
	cache->buckets = mem_zalloc(FIRST_BUCKETS * sizeof(struct node *));
	return cache->buckets ? 0 : -ENOMEM;
}

static size_t hash_of(const struct ondisk_pointer *pointer)
{
	return le_get(pointer->checksum);
}

/* The link that points to the node, or the one at the end of its chain. */
static struct node **locate(struct cache *cache, const struct ondisk_pointer *pointer)
{
	struct node **link = &cache->buckets[hash_of(pointer) & (cache->bucket_count - 1)];
	while (*link && memcmp(&(*link)->pointer, pointer, sizeof(*pointer)) != 0)
		link = &(*link)->chain;
	return link;
}

static void evict(struct cache *cache, struct node *node)
{
	*locate(cache, &node->pointer) = node->chain;
	list_remove(&node->recency);
	cache->count--;
	node_release(node);
}

/* Nodes that are loading are not on the recency list, and so stay. */
static void shrink_to(struct cache *cache, size_t count)
{
	list_for_each(oldest, &cache->recency) {
		if (cache->count <= count)
			break;
		evict(cache, CONTAINER_OF(oldest, struct node, recency));
	}
}

void cache_destroy(struct cache *cache)
{
	shrink_to(cache, 0);
	free(cache->buckets);
	pthread_cond_destroy(&cache->loaded);
	pthread_mutex_destroy(&cache->lock);
}

void cache_resize(struct cache *cache, uint64_t bytes)
{
	pthread_mutex_lock(&cache->lock);
	cache->capacity = max_u64(bytes / NODE_BYTES, FEWEST_NODES);
	shrink_to(cache, cache->capacity);
	pthread_mutex_unlock(&cache->lock);
}

/* Without the memory for it, the chains just get longer. */
static void double_buckets(struct cache *cache)
{
	size_t old_count = cache->bucket_count;
	struct node **old = cache->buckets, **larger = mem_zalloc(2 * old_count * sizeof(*larger));
	if (!larger)
		return;
	cache->buckets = larger;
	cache->bucket_count = 2 * old_count;
	for (size_t i = 0; i < old_count; i++) {
		for (struct node *node = old[i], *next; node; node = next) {
			next = node->chain;
			node->chain = NULL;
			*locate(cache, &node->pointer) = node;
		}
	}
	free(old);
}

static void enter(struct cache *cache, struct node *node)
{
	shrink_to(cache, cache->capacity - 1);
	if (cache->count >= cache->bucket_count)
		double_buckets(cache);
	*locate(cache, &node->pointer) = node;
	atomic_fetch_add(&node->references, 1);
	cache->count++;
}

struct node *cache_find(struct cache *cache, const struct ondisk_pointer *pointer)
{
	struct node *node;
	pthread_mutex_lock(&cache->lock);
	while ((node = *locate(cache, pointer)) && node->loading)
		cond_wait(&cache->loaded, &cache->lock);
	if (node) {
		atomic_fetch_add(&node->references, 1);
		list_remove(&node->recency);
		list_append(&cache->recency, &node->recency);
	}
	pthread_mutex_unlock(&cache->lock);
	return node;
}

int cache_claim(struct cache *cache, const struct ondisk_pointer *pointer, struct node **node)
{
	int err = -EEXIST;
	*node = NULL;
	pthread_mutex_lock(&cache->lock);
	if (!*locate(cache, pointer)) {
		*node = node_create();
		err = *node ? 0 : -ENOMEM;
	}
	if (*node) {
		(*node)->pointer = *pointer;
		(*node)->loading = true;
		enter(cache, *node);
	}
	pthread_mutex_unlock(&cache->lock);
	return err;
}

void cache_loaded(struct cache *cache, struct node *node, bool good)
{
	pthread_mutex_lock(&cache->lock);
	node->loading = false;
	if (good)
		list_append(&cache->recency, &node->recency);
	else
		evict(cache, node);
	pthread_cond_broadcast(&cache->loaded);
	pthread_mutex_unlock(&cache->lock);
}

void cache_add(struct cache *cache, struct node *node)
{
	pthread_mutex_lock(&cache->lock);
	if (!*locate(cache, &node->pointer)) {
		enter(cache, node);
		list_append(&cache->recency, &node->recency);
	}
	pthread_mutex_unlock(&cache->lock);
}

void cache_forget(struct cache *cache, const struct ondisk_pointer *pointer)
{
	pthread_mutex_lock(&cache->lock);
	struct node *node = *locate(cache, pointer);
	if (node && !node->loading)
		evict(cache, node);
	pthread_mutex_unlock(&cache->lock);
}
