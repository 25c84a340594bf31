/* Allocation through one door, so that tests can fail the Nth. */
#include <fivefs/base.h>

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

static _Atomic uint64_t countdown;

uint64_t mem_fail_at(uint64_t nth)
{
	return atomic_exchange(&countdown, nth);
}

static bool must_fail(void)
{
	uint64_t left = atomic_load_explicit(&countdown, memory_order_relaxed);
	while (left && !atomic_compare_exchange_weak(&countdown, &left, left - 1))
		;
	return left == 1;
}

void *mem_alloc(size_t bytes)
{
	return must_fail() ? NULL : malloc(bytes ? bytes : 1);
}

void *mem_zalloc(size_t bytes)
{
	return must_fail() ? NULL : calloc(1, bytes ? bytes : 1);
}

void *mem_resize(void *memory, size_t bytes)
{
	return must_fail() ? NULL : realloc(memory, bytes ? bytes : 1);
}

char *mem_strdup(const char *text)
{
	return must_fail() ? NULL : strdup(text);
}

void *mem_blocks(size_t blocks)
{
	return must_fail() ? NULL : aligned_alloc(BLOCK_BYTES, max_u64(blocks, 1) * BLOCK_BYTES);
}

int vec_grow(void *at, size_t *room, size_t wanted, size_t item_bytes)
{
	if (wanted <= *room)
		return 0;
	size_t larger = max_u64(wanted, max_u64(8, *room * 2));
	if (larger > SIZE_MAX / item_bytes)
		return -ENOMEM;
	void *items;
	memcpy(&items, at, sizeof(items));
	items = mem_resize(items, larger * item_bytes);
	if (!items)
		return -ENOMEM;
	memcpy(at, &items, sizeof(items));
	*room = larger;
	return 0;
}
