/*
 * Devices, and the pool that they form: labels, membership, I/O and each disk's speed.
 * Everything on a pool may be called from any thread.
 */
#ifndef FIVEFS_DISK_H
#define FIVEFS_DISK_H

#include <fivefs/format.h>

#define MIN_DISK_BYTES (64 * MIB)

/* ---- devices: a block device, an image file, or memory ---- */

struct device;

struct device_options {
	bool read_only;
	uint64_t create_bytes; /* if not zero, a missing image is made: sparse, mode 0600 */
	uint64_t wait;	       /* how long to wait for a daemon that is letting go of it */
};

/*
 * Opens and exclusively locks them all, or none. Refuses a device that is named twice, in use or
 * too small. Writes nothing, and leaves no new image behind when it fails.
 */
int devices_open(const char *const *paths, unsigned count, const struct device_options *options,
		 struct device **devices, struct error *error);
void devices_close(struct device **devices, unsigned count);
const char *device_path(const struct device *device);
uint64_t device_blocks(const struct device *device);
/*
 * Partitions and volumes that share a physical disk form a group. Sets groups[i] to the index of
 * the first in each one's group, and returns how many groups there are. A device may be NULL.
 */
unsigned devices_group(struct device *const *devices, unsigned count, uint8_t *groups);

enum content { CONTENT_BLANK, CONTENT_MEMBER, CONTENT_SIGNATURE, CONTENT_UNKNOWN };

/* What a device holds. `description` completes "PATH holds ...". A read error is an error. */
int device_probe(struct device *device, enum content *content, struct error *description);
/* Refuses a device that is too small to join a pool, and measures its speed. It only reads. */
int device_assess(struct device *device, struct speed *speed, struct error *error);
/* Erases every signature, ours and others', and all else that keeps it from counting as blank. */
int device_wipe(struct device *device, struct error *error);
/* Only the backup superblocks of other file systems, which even a blank device may have. */
int device_wipe_backups(struct device *device, struct error *error);
/* The one of those two that suits each device's content, on all at once. */
int devices_wipe(struct device **devices, unsigned count, enum content *contents,
		 struct error *error);

/* device_probe() on all at once, which is as quick as on one. Each array has `count` places. */
void devices_probe(struct device **devices, unsigned count, int *results, enum content *contents,
		   struct error *descriptions);

/* What a label says of its device and its array. */
struct identity {
	uint8_t array_uuid[UUID_BYTES], member_uuid[UUID_BYTES];
	char name[LABEL_NAME_BYTES + 1];
	unsigned disk;
	struct disk_set members;
	uint64_t generation;
};

/* From the newest good label; -ENOENT if there is none, or another program has the device. */
int device_identify(struct device *device, struct identity *identity);
/* The same without a lock, so also for a member of a mounted array. */
int path_identify(const char *path, struct identity *identity, struct error *error);
/* Decodes one label slot, trusting no byte: 0, -ENOENT if it is no label, or -EBADMSG. */
int label_identify(const void *slot, size_t bytes, struct identity *identity);

struct found_devices {
	char *paths[MAX_DISKS];
	unsigned count;
};

/*
 * Finds the members of the array that `wanted` names, as UUID=..., LABEL=... or the path of one
 * member. It looks in `directory` if that is given, beside the member if that is an image, and
 * otherwise at all block devices. Fails if there are none, or if two arrays have the name. The
 * caller frees each path.
 */
int devices_find(const char *wanted, const char *directory, struct found_devices *found,
		 struct error *error);

/*
 * Overrides every pool's time-out, as FIVEFS_IO_DEADLINE_MS in the environment does; 0 ends that.
 * FIVEFS_NO_URING=1 forces the threads that stand in where io_uring is forbidden.
 */
void devices_set_deadline(uint64_t nanoseconds);

/* Once a device has been read: why threads stand in for io_uring, or NULL. */
const char *uring_obstacle(void);

/* ---- the pool ---- */

struct pool;

enum disk_state {
	DISK_ABSENT, /* no member has this id */
	DISK_ONLINE,
	DISK_DRAINING, /* read and written, but gets no new extents */
	DISK_STALE,    /* back, and may have missed writes: written, and read as a last resort */
	DISK_MISSING,
	DISK_FAILED,   /* away for so long that nobody waits for it; still probed */
	DISK_AWAY,     /* stalled or erring, and waited for by those who have no other source */
	DISK_REFUSING, /* read as a last resort, and not written */
};

static inline bool disk_is_up_to_date(enum disk_state state)
{
	return state == DISK_ONLINE || state == DISK_DRAINING;
}

static inline bool disk_takes_writes(enum disk_state state)
{
	return disk_is_up_to_date(state) || state == DISK_STALE;
}

static inline bool disk_answers(enum disk_state state)
{
	return disk_takes_writes(state) || state == DISK_REFUSING;
}

static inline bool disk_lost(enum disk_state state)
{
	return state == DISK_MISSING || state == DISK_FAILED;
}

struct pool_options {
	bool read_only;		 /* every write fails with -EROFS */
	bool degraded;		 /* members may be missing */
	bool protects_rejoining; /* a stale member gets no label before pool_readmit() */
};

/* A pool borrows its devices: the caller closes them after pool_close(). */

/* A new pool, with speeds probed. It writes nothing until pool_publish(). */
int pool_create(struct device **devices, unsigned count, const char *name, struct pool **made,
		struct error *error);
/*
 * Finds the members by their labels, writing nothing. Refuses, by name, a stranger, a blank, a
 * clone, an old copy, a split brain, an unknown feature and, unless degraded, a missing member.
 * A member that missed writes comes back as DISK_STALE.
 */
int pool_open(struct device **devices, unsigned count, const struct pool_options *options,
	      struct pool **made, struct error *error);
void pool_close(struct pool *pool);
/*
 * Tells those who want the devices that they will soon be free. Call it as soon as the mount is
 * gone: devices_open() waits out its full time only for a holder that has said so.
 */
void pool_letting_go(struct pool *pool);

const uint8_t *pool_uuid(const struct pool *pool);
const char *pool_name(const struct pool *pool);
bool pool_is_read_only(const struct pool *pool);
/* One more than the highest id in use. */
unsigned pool_disk_limit(struct pool *pool);
/* Cheap enough for every request, as is pool_queue(). */
enum disk_state pool_state(struct pool *pool, unsigned disk);
/* Whether it answers, and no label has been published without it. */
bool pool_is_current(struct pool *pool, unsigned disk);
/* Whether it takes writes, and is not being emptied. As cheap. */
bool pool_takes_extents(struct pool *pool, unsigned disk);
/* What to tell a program when no disk has room: -ENOSPC or, if all are lost, -EIO. */
int pool_lack_of_room(struct pool *pool);
/*
 * `changed` is called after a disk has changed state, perhaps under a lock of the pool: it must be
 * quick and call nothing here. NULL removes it, and returns once no call is under way.
 */
void pool_set_watcher(struct pool *pool, void (*changed)(void *context), void *context);
/* Requests under way on a disk. */
unsigned pool_queue(struct pool *pool, unsigned disk);
uint64_t pool_disk_blocks(struct pool *pool, unsigned disk);
struct speed pool_speed(struct pool *pool, unsigned disk);
/* The same id for all members on one physical disk: the lowest of theirs. It takes no lock. */
unsigned pool_physical_disk(struct pool *pool, unsigned disk);
/* The physical disks that these members lie on: how many, and all members on them. */
unsigned pool_count_physical(struct pool *pool, const struct disk_set *disks);
struct disk_set pool_with_siblings(struct pool *pool, const struct disk_set *disks);

struct disk_status {
	enum disk_state state;
	char path[256]; /* the last known one, if it is missing */
	uint64_t blocks;
	struct speed speed;
	double slowdown;   /* how many times slower than usual it is, or zero */
	bool draining;	   /* in whatever state */
	bool flapping;	   /* it is kept out, having come back from errors too often */
	bool host_is_full; /* which is why an image refuses writes */
	double mttf_hours;
	uint64_t stale_since;				     /* seconds since 1970, or zero */
	uint64_t read_errors, write_errors, checksum_errors; /* for life */
	uint64_t reads, writes, flushes, read_bytes, written_bytes; /* since it was opened */
	unsigned queue;
	double busy; /* share of recent time with IO_PROGRAM requests under way, 0 to 1 */
	double latency_seconds;	  /* recent mean */
	uint64_t last_program_io; /* clock_now() */
};
void pool_status(struct pool *pool, unsigned disk, struct disk_status *status);

void pool_root(struct pool *pool, struct ondisk_root *root);
/*
 * Writes and flushes the next label on every member that answers: with a new root or, given NULL,
 * the last one. Members that have fallen behind are marked stale in it. Fails if no current
 * member took it.
 */
int pool_publish(struct pool *pool, const struct ondisk_root *root);
/*
 * Publishes so that every older copy of a member is known to be old from here on. Call it before
 * the first write of a mount and after the last.
 */
int pool_seal(struct pool *pool);
/* The same at less cost, directly after pool_publish(). */
int pool_confirm(struct pool *pool);

/* Sets a FEATURE_ bit for good. It is in the labels when this returns. */
int pool_use_feature(struct pool *pool, uint64_t feature);
bool pool_has_feature(struct pool *pool, uint64_t feature);

/* ---- membership: each change is in the labels when it returns ---- */

/* The device must be blank or wiped. If this succeeds the pool owns it, and closes it. */
int pool_add(struct pool *pool, struct device *device, unsigned *disk, struct error *error);
/* Forgets a member that holds nothing, erases its labels, and lets go of the device. */
int pool_remove(struct pool *pool, unsigned disk);
/* Takes in a device's growth, moving the far labels. Returns 0 also if it has not grown. */
int pool_grow(struct pool *pool, unsigned disk);
int pool_set_draining(struct pool *pool, unsigned disk, bool draining);
/* Zeroes their error counts, and forgets that they have flapped or been slow. */
int pool_clear_errors(struct pool *pool, const struct disk_set *disks);
int pool_set_mttf(struct pool *pool, unsigned disk, double hours);
/* Counted now, and stored with the next label. */
void pool_count_checksum_error(struct pool *pool, unsigned disk);

/* ---- disks that leave and return: see src/disk/state.c ---- */

/* How long a disk may complete nothing before it has failed. */
void pool_set_timeout(struct pool *pool, uint64_t nanoseconds);
/*
 * Probes the members that are out of service, and returns how soon to call it again. `needed` says
 * that the array cannot go on without them, so that even one that flaps is taken back.
 */
uint64_t pool_probe(struct pool *pool, bool needed);
/* Runs `turn` in a thread: after the time that it returned, and whenever a disk comes or goes. */
int pool_start_monitor(struct pool *pool, uint64_t (*turn)(void *context), void *context);
void pool_stop_monitor(struct pool *pool);
/* Probes a member now, flapping or not, and returns whether it takes writes. */
bool pool_retry(struct pool *pool, unsigned disk);
/* Takes a missing or failed member back as another device, which the pool then owns. */
int pool_take_back(struct pool *pool, struct device *device, unsigned *disk, struct error *error);
/* Waits for every disk that is expected back, and returns whether any came. Accepts NULL. */
bool pool_await_disks(struct pool *pool);
/* How often disks have come back since it was opened. */
uint64_t pool_returns(struct pool *pool);

/* Narrows a range to the first stretch that its disk may have missed; false if there is none. */
bool pool_find_missed(struct pool *pool, struct extent *range);
/* It is stale, and its own labels still lead to the metadata that it had when it left. */
bool pool_is_rejoining(struct pool *pool, unsigned disk);
/* Rises when the disk leaves or misses a write. The next two give -ESTALE if it has risen. */
uint64_t pool_lapses(struct pool *pool, unsigned disk);
/* A rejoining member has the metadata, and gets labels again. */
int pool_readmit(struct pool *pool, unsigned disk, uint64_t lapses);
/* It has all that it missed, and is current again. */
int pool_caught_up(struct pool *pool, unsigned disk, uint64_t lapses);
/* The same, where nothing else uses the pool. */
int pool_trust(struct pool *pool, unsigned disk);

/* ---- I/O ---- */

/* Only IO_PROGRAM is heat. */
enum io_class { IO_PROGRAM, IO_METADATA, IO_BACKGROUND };

struct io {
	void *data; /* aligned to a block */
	uint64_t block;
	uint32_t blocks;
	uint8_t disk;
	int error; /* set by the call */
};

/* Which disks a call waits for, if they stall or are away. It gives up the others in seconds. */
enum wait_for {
	WAIT_FOR_ALL,
	WAIT_FOR_ONE,  /* each disk has a whole copy, and any will do */
	WAIT_FOR_NONE, /* the caller has somewhere else to turn */
};

/*
 * Each sends all of `ios` to all of their disks at once, through the calling thread's own ring, and
 * waits. The array keeps its order; requests that are adjacent on a disk merge, in whatever order
 * they were given. Each returns the first error. A request outside its disk, for a disk that
 * does not answer, or that would write in a label zone, gets -EIO. None fails for lack of memory.
 * After the call the kernel no longer touches the buffers, and during it no other thread may.
 *
 * The labels call a disk that missed a write stale before the call returns. If that cannot be
 * recorded, every write of the call fails. So a caller may build on any copy that has no error.
 */
int pool_read_some(struct pool *pool, struct io *ios, size_t count, enum io_class io_class,
		   enum wait_for wait);
int pool_write_some(struct pool *pool, struct io *ios, size_t count, enum io_class io_class,
		    enum wait_for wait);
/* None of the copies that were read is good: waits for one that had an error. False if in vain. */
bool pool_read_another(struct pool *pool, struct io *copies, unsigned count,
		       enum io_class io_class);
/* With WAIT_FOR_ALL. */
int pool_read(struct pool *pool, struct io *ios, size_t count, enum io_class io_class);
int pool_write(struct pool *pool, struct io *ios, size_t count, enum io_class io_class);

/*
 * A disk that errs may lose its cache, and then come back and flush what is left. So a writer takes
 * a mark before it writes. The mark rises whenever a disk leaves.
 */
uint64_t pool_mark(struct pool *pool);
bool pool_lost_cache(struct pool *pool, unsigned disk, uint64_t mark);
/* Flushes the disks at once, and leaves in the set those with all that they took since the mark. */
int pool_flush_since(struct pool *pool, struct disk_set *disks, uint64_t mark, enum wait_for wait);
/* With a mark taken now, and WAIT_FOR_ALL. */
int pool_flush(struct pool *pool, struct disk_set *disks);
/* Advice, for flash and image files only; errors are ignored. */
void pool_discard(struct pool *pool, const struct extent *extents, size_t count);

/* ---- the lane: short reads from flash, with no thread asleep for each ---- */

enum { LANE_BLOCKS = 4 };

/* For one thread at a time. NULL where it cannot be had, which all of these accept. */
struct short_lane *lane_open(struct pool *pool);
/* It must not be busy. */
void lane_close(struct short_lane *lane);
/* Starts a read for a program, or returns false. `io` must last until lane_next() returns it. */
bool lane_read(struct short_lane *lane, struct io *io);
/* A read that has ended, or that took too long; or NULL. After an error, use pool_read(). */
struct io *lane_next(struct short_lane *lane);
/* While it is, call lane_next() when the descriptor is readable, and every few seconds. */
bool lane_is_busy(const struct short_lane *lane);
int lane_descriptor(const struct short_lane *lane);

/* ---- disks in memory, for tests ---- */

/*
 * Sparse, so that any size is cheap. Writes wait in a volatile cache until a flush. Its memory does
 * not come from mem_*(), so mem_fail_at() leaves it alone. Released with devices_close().
 */
struct device *memory_device(const char *name, uint64_t bytes);
/* The same device, to be closed once more: for keeping one that pool_add() takes. */
struct device *memory_hold(struct device *device);
/* A healthy copy of what reads now see. Blocks are shared until written, so it is cheap. */
struct device *memory_clone(struct device *device, const char *name);
/* A healthy copy of what memory_power_cycle() would leave now. The original is untouched. */
struct device *memory_crash_copy(struct device *device, uint64_t seed);
/* What the device reports when it joins a pool; by default that of a hard disk. */
void memory_set_speed(struct device *device, struct speed speed);
/* Devices with the same number count as partitions of one disk, from when they join a pool. */
void memory_set_physical_disk(struct device *device, uint64_t number);
/* A pool sees growth at pool_grow(). */
void memory_resize(struct device *device, uint64_t bytes);

/* Direct access, at any byte: never counted, never failing, and durable at once. */
void memory_peek(struct device *device, uint64_t offset, void *data, size_t bytes);
void memory_poke(struct device *device, uint64_t offset, const void *data, size_t bytes);
/* Flips one bit in each of the blocks that holds anything but zeros; returns how many. */
uint64_t memory_rot(struct device *device, uint64_t block, uint64_t blocks);
/* Reads that touch the block fail until it is written. */
void memory_bad_sector(struct device *device, uint64_t block);

enum memory_health {
	MEMORY_HEALTHY,
	MEMORY_DEAD,		/* every request fails */
	MEMORY_HUNG,		/* requests wait, in real time, for another health */
	MEMORY_READ_ONLY,	/* writes and discards fail, and count as `refused` */
	MEMORY_IGNORES_FLUSHES, /* they succeed, and make nothing durable */
};
void memory_set_health(struct device *device, enum memory_health health);
/*
 * It completes nothing for this long by clock_now(), which waiting for it moves on; 0 ends a stall.
 * Requests that were given up meanwhile are then carried out, late.
 */
void memory_stall(struct device *device, uint64_t nanoseconds);

/* Requests as the device saw them, so after merging. */
struct memory_counters {
	uint64_t reads, writes, flushes, discards, refused;
	uint64_t read_blocks, written_blocks;
	uint64_t stored_blocks, unflushed_blocks;
	unsigned waiting; /* requests held up by a hang or a stall now */
};
struct memory_counters memory_counters(struct device *device);

enum memory_event { MEMORY_WROTE, MEMORY_WILL_FLUSH };
/* Runs in the thread of the request, under no lock of the device. NULL removes it. */
typedef void memory_watcher(void *context, struct device *device, enum memory_event event);
void memory_watch(struct device *device, memory_watcher *watcher, void *context);
/* The same before each request of any kind, which then meets whatever fault the call has set. */
typedef void memory_interceptor(void *context, struct device *device);
void memory_intercept(struct device *device, memory_interceptor *interceptor, void *context);

/*
 * A set of devices has one armed fault, counted across all of them; an `nth` of 0 disarms it.
 *
 * The power goes during the Nth write or flush from now: it and all later requests fail.
 */
void memory_cut_at(struct device **devices, unsigned count, uint64_t nth);
/*
 * The Nth read, write or flush from now fails, and so do the next `repeats` of the same kind that
 * touch its blocks. The pool tries a read or a write twice, so only repeats make it give up.
 */
void memory_fail_at(struct device **devices, unsigned count, uint64_t nth, unsigned repeats);
/* Whether the fault that was last armed for this device's set has struck. */
bool memory_fault_struck(struct device *device);
/* The power goes now. */
void memory_cut(struct device **devices, unsigned count);
/*
 * Empties the caches as a power cut does, disarms, and brings the power back. The seed chooses for
 * each disk whether its unflushed writes are kept, dropped, or each kept, dropped or torn by
 * sector. Two seeds do the same on all disks:
 */
enum { MEMORY_DROP_ALL = 0, MEMORY_KEEP_ALL = 1 };
void memory_power_cycle(struct device **devices, unsigned count, uint64_t seed);

#endif
