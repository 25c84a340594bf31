/*
 * Regions (FIVE, section 2): where a file's blocks lie, and how regions are made, cut and stored.
 * Whoever changes a file's regions holds that file's lock.
 */
#ifndef FIVEFS_LAYOUT_H
#define FIVEFS_LAYOUT_H

#include <fivefs/policy.h>
#include <fivefs/region.h>

/* ---- geometry ---- */

/* Where a file block lies, and how many blocks from it on are consecutive there. */
struct run {
	unsigned column;
	uint64_t offset; /* within the extent */
	uint64_t blocks;
};
struct run region_map(const struct region *region, uint64_t block);
/* The file block at `offset` in a column's extents: the inverse of region_map(). */
uint64_t region_unmap(const struct region *region, unsigned column, uint64_t offset);
/* A region can be cut at multiples of this from its start: a row, or a block if its width is 1. */
uint64_t region_cut_unit(const struct region *region);
/* The part between two cuts, given as file blocks. */
void region_slice(const struct region *region, uint64_t first, uint64_t end, struct region *part);

/* ---- keeping copies apart ---- */

struct disk_set region_column_disks(const struct region *region, unsigned column);
/* The disks with the other copies of this extent. */
struct disk_set region_twin_disks(const struct region *region, unsigned slot);
/* Where no further copy may go: their physical disks or, if no other is online, just these. */
struct disk_set disks_failing_with(struct pool *pool, const struct disk_set *twins);
/* Whether two of its extents lie on one disk, as they may with FEATURE_SHARED_DISKS. */
bool region_shares_disks(const struct region *region);
/* Whether each block's copies are on different physical disks, as far as there are such. */
bool region_is_spread(struct pool *pool, const struct region *region);

/* ---- regions in the store ---- */

/* Adds, or removes, the record and its extents' back references. */
void region_link(struct txn *txn, uint64_t inode, const struct region *region);
void region_unlink(struct txn *txn, uint64_t inode, const struct region *region);
/* space_claim(), or space_retire(), for each of its extents. */
void region_claim(struct txn *txn, const struct region *region);
void region_retire(struct txn *txn, const struct region *region);

/* ---- making regions ---- */

struct allocator;

/* Carries out a chore, or queues it. Returns true once it has been done. */
typedef bool chore_hook(void *context, const struct chore *chore, bool wait);

/* `pool` supplies the disks' states and speeds. */
struct allocator *allocator_create(struct pool *pool, struct space *space, struct heat *heat);
void allocator_destroy(struct allocator *allocator);
/* The array as policies see it now. `disks` has room for MAX_DISKS. */
struct array_view allocator_view(struct allocator *allocator, struct disk_view *disks);

/*
 * Asks the policies for a region at `first_block` and takes its extents, which are then held.
 * It may be shorter than was needed. `previous`, if not NULL, is the file's region before it.
 */
int allocator_place(struct allocator *allocator, struct region_request *request,
		    uint64_t first_block, const struct region *previous, struct region *region);
/* Gives `region` fresh, held extents on the disks that it names. `previous` is as above. */
int allocator_twin(struct allocator *allocator, const struct region *previous,
		   struct region *region);
/*
 * What disk selection would have reorganised before it places this request. Returns whether there
 * is any such chore. The caller has them done while it holds no lock, and then places.
 */
bool allocator_chores(struct allocator *allocator, const struct region_request *request,
		      struct placement *placement);
/* Frees a region that was never stored. */
void allocator_return(struct allocator *allocator, const struct region *region);

#endif
