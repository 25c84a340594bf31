/* What every kind of device has in common, and how requests reach one. */
#ifndef FIVEFS_DISK_DEVICE_H
#define FIVEFS_DISK_DEVICE_H

#include <stdatomic.h>
#include <sys/uio.h>

#include <fivefs/disk.h>

/* The most that the kernel takes as one bio, without handing it to a thread that may block. */
enum { REQUEST_BLOCKS = 256 };

enum operation { OP_READ, OP_WRITE, OP_FLUSH, OP_DISCARD };

/* One operation on consecutive blocks of one device. */
struct request {
	struct device *device;
	enum operation operation;
	uint64_t block, blocks;
	struct iovec *parts; /* used up as the transfer goes on. If NULL, `whole` is the one part */
	int part_count;
	struct iovec whole;
	int error; /* -ETIMEDOUT if it was given up */

	bool under_way, stalled, abandoned;
	uint64_t started, moved_bytes;
	uint64_t waited, without_progress; /* in all, and since its device last completed any */
	struct job *job;		   /* while a thread carries it */
};

struct device_ops {
	/* Carries out a request in the calling thread. */
	int (*perform)(struct request *request);
	/* The present size, which may have grown. */
	int (*measure)(struct device *device, uint64_t *blocks);
	/* Names another program's signature, or gives -ENOENT. NULL if there can be none. */
	int (*find_signature)(struct device *device, struct error *description);
	int (*wipe_signatures)(struct device *device);
	/* Calls device_end_late() for the abandoned requests that have ended. */
	void (*reap)(struct device *device);
	/* Lets time pass while the device is waited for. */
	void (*sleep)(uint64_t nanoseconds);
	void (*close)(struct device *device);
};

/* The device numbers of the whole disks below a block device. Any past these are left out. */
struct physical_disks {
	unsigned count;
	uint64_t numbers[64];
};

/* In physical.c. `sysfs` is where that is mounted; finds none if it does not know the device. */
void physical_disks_find(const char *sysfs, dev_t number, struct physical_disks *disks);

struct device {
	const struct device_ops *ops;
	char *path;
	_Atomic uint64_t blocks;
	int fd;		 /* -1 if only perform() reaches it */
	bool direct;	 /* opened with O_DIRECT */
	bool image;	 /* a regular file */
	bool rotational; /* as the system believes */
	bool read_only;
	uint64_t host;	    /* the file system that an image lies on, or zero */
	struct speed known; /* all zero unless reading could not tell it */
	struct physical_disks physical;

	_Atomic uint64_t last_progress; /* real_now() */
	_Atomic uint64_t timeout;	/* or zero for the default */
	/* Abandoned requests that the device may still carry out. It gets no others until then. */
	atomic_uint late;
	atomic_bool late_failure;
	struct workers *workers; /* where threads stand in for io_uring */
	pid_t workers_process;
};

/* ---- device.c ---- */

uint64_t device_timeout(const struct device *device);
bool device_is_late(struct device *device);
void device_end_late(struct device *device, bool failed);
int device_check_size(const struct device *device, struct error *error);
/* `data` is NULL for a flush or a discard. */
struct request request_for(struct device *device, enum operation operation, uint64_t block,
			   uint64_t blocks, void *data);
struct iovec *request_parts(struct request *request);
/* Notes that `bytes` have been moved, and returns whether any are left. */
bool request_advance(struct request *request, size_t bytes);
/* Calls `work` for each index below `count`, on several threads if they can be had. */
void in_parallel(unsigned count, void (*work)(void *context, unsigned index), void *context);

/* ---- batch.c ---- */

struct batch {
	struct request *requests;
	size_t count;
	unsigned devices; /* how many different ones, if known */
	/* These may be NULL, and start no I/O. Called as a request goes out, and as it ends. */
	void (*starting)(struct batch *batch, struct request *request);
	void (*finished)(struct batch *batch, struct request *request);
	/* Called while a request is stalled: whether to give it up before it has timed out. */
	bool (*stalled)(struct batch *batch, struct request *request, bool timed_out);
};

/* Starts the requests in order, many at once, and waits for all. Returns the first error. */
int batch_run(struct batch *batch);
int requests_run(struct request *requests, size_t count);
/* Gives up as soon as it stalls. */
int request_try(struct request *request);
/* Runs one request and waits for it. */
int device_do(struct device *device, enum operation operation, uint64_t block, uint64_t blocks,
	      void *data);
/* Whether a device that has failed a request can still be read at all. */
bool device_is_alive(struct device *device);

/* A way to have several requests of the calling thread under way. */
struct carrier {
	size_t per_device, most; /* requests at a time */
	/* If it returns false the caller performs the request itself. */
	bool (*start)(struct batch *batch, struct request *request);
	/* A request that has ended, with its error set, or NULL if none did in that time. */
	struct request *(*wait)(struct batch *batch, uint64_t nanoseconds);
	/* Gives up on a request, which is then late. Returns false if that is not yet safe. */
	bool (*abandon)(struct batch *batch, struct request *request);
	/* Optional. Ends a batch that has abandoned requests: none can touch its buffers now. */
	void (*leave_behind)(struct batch *batch);
};

/* The calling thread's ring; NULL where io_uring cannot be had. */
const struct carrier *ring_carrier(void);
/* Notes the late requests that have ended, and disowns those of `closing`, which may be NULL. */
void rings_reap(const struct device *closing);
const struct carrier *thread_carrier(void);
/* Ends a device's threads, unless some have stalled. */
void threads_stop(struct device *device);
const struct carrier *memory_carrier(void);

/* ---- file.c ---- */

/* Carries out the rest of a request through a descriptor. */
int file_transfer(int fd, bool image, struct request *request);
/* False if the file system under an image is full. */
bool device_has_room(const struct device *device);
int file_find_signature(struct device *device, struct error *description);
int file_wipe_signatures(struct device *device);
/* Both do nothing to a device in memory. After the second, every request fails. */
void device_announce_leaving(struct device *device);
void device_let_go(struct device *device);

#endif
