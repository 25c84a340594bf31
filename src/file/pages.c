/* Memory for blocks of data. */
#include <sys/mman.h>

#include "pages.h"

enum { HUGE_PAGE_BYTES = 2 * MIB };

static size_t arena_bytes(const struct page_arena *arena)
{
	return arena->words * 64 * BLOCK_BYTES;
}

int arena_init(struct page_arena *arena, size_t pages)
{
	lock_init(&arena->lock, LOCK_LEAF);
	arena->words = pages / 64;
	arena->used = mem_zalloc(arena->words * sizeof(*arena->used));
	if (!arena->used)
		return -ENOMEM;
	void *memory = mmap(NULL, arena_bytes(arena), PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	if (memory == MAP_FAILED)
		return -ENOMEM;
	arena->memory = memory;
	/* Huge pages make long requests cheap to pin; a small load should not pay for one. */
	madvise(arena->memory + HUGE_PAGE_BYTES, arena_bytes(arena) - HUGE_PAGE_BYTES,
		MADV_HUGEPAGE);
	return 0;
}

void arena_destroy(struct page_arena *arena)
{
	if (arena->memory)
		munmap(arena->memory, arena_bytes(arena));
	free(arena->used);
}

static bool is_unused(const uint64_t *words, size_t count)
{
	while (count && !words[count - 1])
		count--;
	return !count;
}

void arena_shrink(struct page_arena *arena, size_t pages)
{
	enum { STEP = BLOCKS_IN(HUGE_PAGE_BYTES) / 64 };
	for (bool more = true; more;) {
		pthread_mutex_lock(&arena->lock);
		size_t word = (max_u64(arena->touched_words, 1) - 1) / STEP * STEP;
		more = arena->touched_words && word * 64 >= pages &&
		       is_unused(arena->used + word, STEP);
		if (more) {
			madvise(arena->memory + word * 64 * BLOCK_BYTES, HUGE_PAGE_BYTES,
				MADV_DONTNEED);
			arena->touched_words = word;
		}
		pthread_mutex_unlock(&arena->lock);
	}
}

/* Lowest first, which keeps the touched part small and makes neighbours of one call's pages. */
static size_t arena_take(struct page_arena *arena, struct page *pages, size_t count)
{
	size_t taken = 0;
	pthread_mutex_lock(&arena->lock);
	while (taken < count && arena->lowest_word < arena->words) {
		uint64_t *word = &arena->used[arena->lowest_word];
		if (*word == UINT64_MAX) {
			arena->lowest_word++;
			continue;
		}
		unsigned bit = (unsigned)__builtin_ctzll(~*word);
		*word |= 1ULL << bit;
		pages[taken++].data = arena->memory + (arena->lowest_word * 64 + bit) * BLOCK_BYTES;
	}
	arena->touched_words =
		max_u64(arena->touched_words, min_u64(arena->lowest_word + 1, arena->words));
	pthread_mutex_unlock(&arena->lock);
	return taken;
}

int pages_alloc(struct fs *fs, struct page *pages, size_t count)
{
	for (size_t i = arena_take(&fs->arena, pages, count); i < count; i++) {
		pages[i].data = mem_blocks(1);
		if (!pages[i].data) {
			pages_free(fs, pages, i);
			return -ENOMEM;
		}
	}
	return 0;
}

void pages_free(struct fs *fs, struct page *pages, size_t count)
{
	struct page_arena *arena = &fs->arena;
	pthread_mutex_lock(&arena->lock);
	for (struct page *page = pages; count--; page->data = NULL, page++) {
		size_t index = BLOCKS_IN((uintptr_t)page->data - (uintptr_t)arena->memory);
		if (index >= arena->words * 64) {
			// NOLINTNEXTLINE(clang-analyzer-unix.Malloc): no two pages share a block
			free(page->data);
			continue;
		}
		arena->used[index / 64] &= ~(1ULL << index % 64);
		arena->lowest_word = min_u64(arena->lowest_word, index / 64);
	}
	pthread_mutex_unlock(&arena->lock);
}
