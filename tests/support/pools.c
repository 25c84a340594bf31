/* A bare pool on a rack. */
#include "pools.h"

struct pool *rack_create_pool(struct rack *rack, const char *name)
{
	struct pool *pool;
	struct error error;
	require(!pool_create(rack->devices, rack->count, name, &pool, &error), "%s", error.text);
	must(publish_root(pool, 1));
	return pool;
}

struct pool *rack_mount(struct rack *rack, bool degraded)
{
	struct pool *pool;
	struct error error;
	struct pool_options options = { .degraded = degraded };
	require(!pool_open(rack->devices, rack->count, &options, &pool, &error), "%s", error.text);
	must(pool_seal(pool));
	return pool;
}

void pool_unmount(struct pool *pool)
{
	must(pool_seal(pool));
	pool_close(pool);
}

int publish_root(struct pool *pool, uint64_t number)
{
	struct ondisk_root root = { 0 };
	le_set(root.generation, number);
	return pool_publish(pool, &root);
}

uint64_t root_number(struct pool *pool)
{
	struct ondisk_root root;
	pool_root(pool, &root);
	return le_get(root.generation);
}

struct disk_status status_of(struct pool *pool, unsigned disk)
{
	struct disk_status status;
	pool_status(pool, disk, &status);
	return status;
}
