/* What all policies ask about disks: how fast they are, how full, and in which order. */
#ifndef POLICY_DISKS_H
#define POLICY_DISKS_H

#include <fivefs/policy.h>

#define MOST_EXTENT_BYTES (64 * MIB)
/* A disk is too hot above this multiple of the mean heat. */
#define COOLING_THRESHOLD 1.1

struct disk_list {
	unsigned count;
	uint8_t ids[MAX_DISKS];
};

static inline void disk_list_add(struct disk_list *list, unsigned disk)
{
	list->ids[list->count++] = (uint8_t)disk;
}

/* Sorts by rising keys[disk]. Equal disks keep their order. */
void disk_list_sort(struct disk_list *list, const double *keys);
void usable_disks(const struct array_view *array, struct disk_list *list);

/* At least one. */
static inline uint64_t blocks_in(const struct array_view *array, uint64_t bytes)
{
	return max_u64(div_up(bytes, array->block_bytes), 1);
}

static inline double bytes_in(const struct array_view *array, uint64_t blocks)
{
	return (double)blocks * array->block_bytes;
}

static inline double disk_fullness(const struct disk_view *disk)
{
	return disk->blocks ? 1 - (double)disk->free_blocks / (double)disk->blocks : 1;
}

/* Bytes a second; a disk that has not been measured counts as a slow one. */
double transfer_rate(const struct speed *speed);
/* One request that starts elsewhere on the disk. */
double service_seconds(const struct speed *speed, double bytes);
/* Whether it pays to keep a request's blocks together. */
bool has_arm(const struct speed *speed);
struct speed mean_speed(const struct array_view *array, const struct disk_list *list);

/* ORE's clusters: ranks[disk] is 0 for the fastest kind, 1 for the next. Returns how many kinds. */
unsigned rank_kinds(const struct array_view *array, uint8_t ranks[MAX_DISKS]);

/* Whether a file on `disks` may also use `disk`: that adds no risk, or leaves it `hours`. */
bool mttdl_allows(const struct array_view *array, const struct disk_set *disks, unsigned copies,
		  double hours, unsigned disk);
double disk_mttf_hours(const struct disk_view *disk);

#endif
