/* See missed.h. */
#include "missed.h"

#include <stdlib.h>

/* A chunk of a 12 TB disk has 44 MiB. */
enum { CHUNKS = 1 << 18, LEAST_CHUNK_BLOCKS = 64 };

struct missed_chunks {
	_Atomic size_t used;
	uint8_t missed[CHUNKS / 8];
	_Atomic uint32_t covering_flush[CHUNKS]; /* its low bits; zero if never written */
};

/* What a disk gains by growing belongs to the last chunk. */
static size_t chunk_of(const struct missed_log *log, uint64_t block)
{
	return min_u64(block / log->chunk_blocks, CHUNKS - 1);
}

static bool is_missed(const struct missed_chunks *chunks, size_t chunk)
{
	return chunks->missed[chunk / 8] >> chunk % 8 & 1;
}

static void set_missed(struct missed_chunks *chunks, size_t chunk)
{
	chunks->missed[chunk / 8] |= 1U << chunk % 8;
}

/* Once the numbers wrap this errs for old writes only, which then count as missed. */
static bool comes_after(uint32_t flush, uint32_t other)
{
	return (int32_t)(flush - other) > 0;
}

void missed_log_open(struct missed_log *log, uint64_t disk_blocks)
{
	if (!log->chunks)
		log->chunks = calloc(1, sizeof(*log->chunks));
	log->chunk_blocks = max_u64(div_up(disk_blocks, CHUNKS), LEAST_CHUNK_BLOCKS);
	log->flushes_done = log->flushes_begun;
	missed_log_clear(log);
}

void missed_log_close(struct missed_log *log)
{
	free(log->chunks);
}

void missed_log_wrote(struct missed_log *log, uint64_t block, uint64_t blocks)
{
	if (!log->chunks)
		return;
	size_t last = chunk_of(log, block + blocks - 1);
	for (size_t used = log->chunks->used;
	     used <= last && !atomic_compare_exchange_weak(&log->chunks->used, &used, last + 1);)
		;
	/* Read anew after each store, so that a thread that was held up leaves no old number. */
	for (uint64_t noted = 0, flush; noted != (flush = log->flushes_begun + 1); noted = flush)
		for (size_t chunk = chunk_of(log, block); chunk <= last; chunk++)
			log->chunks->covering_flush[chunk] = (uint32_t)flush ? (uint32_t)flush : 1;
}

uint64_t missed_log_begin_flush(struct missed_log *log)
{
	return ++log->flushes_begun;
}

void missed_log_end_flush(struct missed_log *log, uint64_t flush)
{
	for (uint64_t done = log->flushes_done;
	     done < flush && !atomic_compare_exchange_weak(&log->flushes_done, &done, flush);)
		;
}

void missed_log_add(struct missed_log *log, uint64_t block, uint64_t blocks)
{
	log->everything |= !log->chunks;
	if (log->everything)
		return;
	for (size_t chunk = chunk_of(log, block); chunk <= chunk_of(log, block + blocks - 1);
	     chunk++)
		set_missed(log->chunks, chunk);
}

void missed_log_add_unflushed(struct missed_log *log)
{
	log->everything |= !log->chunks;
	for (size_t chunk = 0; !log->everything && chunk < log->chunks->used; chunk++) {
		uint32_t flush = log->chunks->covering_flush[chunk];
		if (flush && comes_after(flush, (uint32_t)log->flushes_done))
			set_missed(log->chunks, chunk);
	}
}

void missed_log_clear(struct missed_log *log)
{
	log->everything = false;
	for (size_t i = 0; log->chunks && i < sizeof(log->chunks->missed); i++)
		if (log->chunks->missed[i]) /* pages that were never written take no memory */
			log->chunks->missed[i] = 0;
}

bool missed_log_find(const struct missed_log *log, struct extent *range)
{
	if (log->everything || !log->chunks || !range->blocks)
		return log->everything && range->blocks;
	uint64_t end = range->start + range->blocks;
	size_t first = chunk_of(log, range->start), last = chunk_of(log, end - 1);
	while (first <= last && !is_missed(log->chunks, first))
		first++;
	if (first > last)
		return false;
	size_t beyond = first;
	while (beyond <= last && is_missed(log->chunks, beyond))
		beyond++;
	range->start = max_u64(range->start, first * log->chunk_blocks);
	range->blocks = (beyond > last ? end : beyond * log->chunk_blocks) - range->start;
	return true;
}
