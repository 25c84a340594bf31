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
	int error; /* -ETIMEDOUT if the device hung */

	bool under_way;
	uint64_t started, moved_bytes;
	struct job *job; /* while a thread carries it */
};

struct device_ops {
	/* Carries out a request in the calling thread. */
	int (*perform)(struct request *request);
	/* The present size, which may have grown. */
	int (*measure)(struct device *device, uint64_t *blocks);
	/* Names another program's signature, or gives -ENOENT. NULL if there can be none. */
	int (*find_signature)(struct device *device, struct error *description);
	int (*wipe_signatures)(struct device *device);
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
	atomic_bool hung;
	struct workers *workers; /* where threads stand in for io_uring */
	pid_t workers_process;
};

/* ---- device.c ---- */

/* Monotonic nanoseconds that no test can stop. */
uint64_t real_now(void);
uint64_t io_deadline(void);
/* `data` is NULL for a flush or a discard. */
struct request request_for(struct device *device, enum operation operation, uint64_t block,
			   uint64_t blocks, void *data);
struct iovec *request_parts(struct request *request);
/* Notes that `bytes` have been moved, and returns whether any are left. */
bool request_advance(struct request *request, size_t bytes);
/* Runs one request and waits for it. */
int device_do(struct device *device, enum operation operation, uint64_t block, uint64_t blocks,
	      void *data);
/* Calls `work` for each index below `count`, on several threads if they can be had. */
void in_parallel(unsigned count, void (*work)(void *context, unsigned index), void *context);

/* ---- batch.c ---- */

struct batch {
	struct request *requests;
	size_t count;
	unsigned devices; /* how many different ones, if known */
	/* Either may be NULL. Called for each request as it goes out and as it comes back. */
	void (*starting)(struct batch *batch, struct request *request);
	void (*finished)(struct batch *batch, struct request *request);
};

/* Starts the requests in order, many at once, and waits for all. Returns the first error. */
int batch_run(struct batch *batch);
int requests_run(struct request *requests, size_t count);

/* A way to have several requests of the calling thread under way. */
struct carrier {
	size_t per_device, most; /* requests at a time */
	/* If it returns false the caller performs the request itself. */
	bool (*start)(struct batch *batch, struct request *request);
	/* A request that has ended, with its error set, or NULL if none did in that time. */
	struct request *(*wait)(struct batch *batch, uint64_t nanoseconds);
	/* Gives up on a request. Returns false as long as it could still touch its buffers. */
	bool (*abandon)(struct batch *batch, struct request *request);
};

/* The calling thread's ring, ready for a new batch; NULL where io_uring cannot be had. */
const struct carrier *ring_carrier(void);
const struct carrier *thread_carrier(void);
/* Ends a device's threads, except those that hang. */
void threads_stop(struct device *device);

/* ---- file.c ---- */

/* Moves the rest of a request through a descriptor. */
int file_transfer(int fd, struct request *request);
int file_find_signature(struct device *device, struct error *description);
int file_wipe_signatures(struct device *device);
/* Both do nothing to a device in memory. After the second, every request fails. */
void device_announce_leaving(struct device *device);
void device_let_go(struct device *device);

#endif
