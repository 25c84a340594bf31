/* Disks in memory, and the faults that tests give them. */
#include "device.h"
#include "platter.h"

#include <stdlib.h>

/* Shared by the devices that it was armed for. */
struct fault {
	atomic_uint holders;
	bool cuts_power;
	unsigned repeats;
	_Atomic int64_t countdown; /* it has struck at zero and below */
};

/* A request that was abandoned during a stall, with its own copy of what it writes. */
struct late_request {
	struct list link;
	struct request request;
	char data[];
};

struct memory {
	struct device device;
	atomic_uint holders;
	pthread_mutex_t lock;
	pthread_cond_t health_changed;
	struct platter platter;
	uint64_t blocks;
	enum memory_health health;
	uint64_t stalled_until; /* clock_now() */
	struct list late;
	struct memory_counters counters;
	memory_watcher *watcher;
	void *watcher_context;
	memory_interceptor *interceptor;
	void *interceptor_context;
	struct fault *fault;
	/* The request that the fault hit, and how often its like will fail. */
	struct request struck;
	unsigned repeats_left;
};

static const struct speed HARD_DISK = { 0.008, 150e6, true };

static struct memory *lock(struct device *device)
{
	struct memory *memory = CONTAINER_OF(device, struct memory, device);
	pthread_mutex_lock(&memory->lock);
	return memory;
}

static void unlock(struct memory *memory)
{
	pthread_mutex_unlock(&memory->lock);
}

static void set_fault(struct memory *memory, struct fault *fault)
{
	if (memory->fault && !--memory->fault->holders)
		free(memory->fault);
	memory->fault = fault;
	memory->repeats_left = 0;
}

static bool powered(const struct memory *memory)
{
	return !memory->fault || !memory->fault->cuts_power || memory->fault->countdown > 0;
}

static bool repeats_struck(const struct memory *memory, const struct request *request)
{
	const struct request *struck = &memory->struck;
	return memory->repeats_left && request->operation == struck->operation &&
	       (request->operation == OP_FLUSH ||
		(request->block < struck->block + struck->blocks &&
		 struck->block < request->block + request->blocks));
}

static bool fault_strikes(struct memory *memory, const struct request *request)
{
	struct fault *fault = memory->fault;
	if (!fault || request->operation == OP_DISCARD ||
	    (fault->cuts_power && request->operation == OP_READ))
		return false;
	if (repeats_struck(memory, request)) {
		memory->repeats_left--;
		return true;
	}
	int64_t left = --fault->countdown;
	if (!left) {
		memory->struck = *request;
		memory->repeats_left = fault->repeats;
	}
	return !left || (left < 0 && fault->cuts_power);
}

static bool is_stalled(const struct memory *memory)
{
	return memory->health == MEMORY_HUNG ||
	       (memory->stalled_until && clock_now() < memory->stalled_until);
}

/* The error for a request that the device will not even start. */
static int refusal(struct memory *memory, const struct request *request)
{
	if (is_stalled(memory))
		return -ETIMEDOUT;
	if (memory->health == MEMORY_DEAD || !powered(memory) ||
	    request->block + request->blocks > memory->blocks)
		return -EIO;
	if (memory->health == MEMORY_READ_ONLY &&
	    (request->operation == OP_WRITE || request->operation == OP_DISCARD)) {
		memory->counters.refused++;
		return -EROFS;
	}
	return 0;
}

static bool transfer(struct memory *memory, struct request *request)
{
	const struct iovec *parts = request_parts(request);
	uint64_t block = request->block;
	bool good = true;
	for (int i = 0; i < request->part_count; i++) {
		for (size_t at = 0; at < parts[i].iov_len; at += BLOCK_BYTES, block++) {
			char *data = (char *)parts[i].iov_base + at;
			if (request->operation == OP_READ)
				good &= platter_read(&memory->platter, block, data);
			else
				platter_write(&memory->platter, block, data,
					      block == request->block);
		}
	}
	return good;
}

static int serve(struct memory *memory, struct request *request)
{
	struct memory_counters *counters = &memory->counters;
	bool good = !fault_strikes(memory, request);
	switch (request->operation) {
	case OP_READ:
		counters->reads++;
		counters->read_blocks += request->blocks;
		good = good && transfer(memory, request);
		break;
	case OP_WRITE:
		counters->writes++;
		counters->written_blocks += request->blocks;
		if (good || !powered(memory)) /* the write that the cut hits may land, too */
			transfer(memory, request);
		break;
	case OP_FLUSH:
		counters->flushes++;
		if (good && memory->health != MEMORY_IGNORES_FLUSHES)
			platter_flush(&memory->platter);
		break;
	case OP_DISCARD:
		counters->discards++;
		platter_discard(&memory->platter, request->block, request->blocks);
		break;
	}
	return good ? 0 : -EIO;
}

static void tell_watcher(struct device *device, enum memory_event event)
{
	struct memory *memory = lock(device);
	memory_watcher *watcher = memory->watcher;
	void *context = memory->watcher_context;
	unlock(memory);
	if (watcher)
		watcher(context, device, event);
}

static int perform(struct request *request)
{
	if (request->operation == OP_FLUSH)
		tell_watcher(request->device, MEMORY_WILL_FLUSH);
	struct memory *memory = lock(request->device);
	int error = refusal(memory, request);
	if (!error)
		error = serve(memory, request);
	unlock(memory);
	if (request->operation == OP_WRITE && !error)
		tell_watcher(request->device, MEMORY_WROTE);
	return error;
}

/* ---- stalls ---- */

static void end_late_requests(struct memory *memory)
{
	list_for_each(link, &memory->late) {
		struct late_request *late = CONTAINER_OF(link, struct late_request, link);
		bool failed = refusal(memory, &late->request) || serve(memory, &late->request);
		device_end_late(&memory->device, failed);
		free(late);
	}
	list_init(&memory->late);
}

static void reap(struct device *device)
{
	struct memory *memory = lock(device);
	if (!is_stalled(memory))
		end_late_requests(memory);
	unlock(memory);
}

static void tell_interceptor(struct device *device)
{
	struct memory *memory = lock(device);
	memory_interceptor *interceptor = memory->interceptor;
	void *context = memory->interceptor_context;
	unlock(memory);
	if (interceptor)
		interceptor(context, device);
}

/* Only requests to a stalled device are carried: the others are performed at once. */
static bool start(struct batch *batch UNUSED, struct request *request)
{
	tell_interceptor(request->device);
	struct memory *memory = lock(request->device);
	bool stalled = is_stalled(memory);
	memory->counters.waiting += stalled;
	unlock(memory);
	return stalled;
}

static bool stall_is_over(struct device *device)
{
	struct memory *memory = lock(device);
	bool over = !is_stalled(memory);
	memory->counters.waiting -= over;
	unlock(memory);
	return over;
}

/* A hang is ended by another thread, so it takes real time. A stall takes none. */
static struct request *wait_for_one(struct batch *batch, uint64_t nanoseconds)
{
	struct device *stalled = NULL;
	for (struct request *request = batch->requests; request < batch->requests + batch->count;
	     request++) {
		if (request->under_way && stall_is_over(request->device)) {
			request->error = perform(request);
			return request;
		}
		stalled = request->under_way ? request->device : stalled;
	}
	if (!stalled)
		return NULL;
	struct memory *memory = lock(stalled);
	if (memory->health == MEMORY_HUNG)
		cond_wait_for(&memory->health_changed, &memory->lock, nanoseconds);
	else if (is_stalled(memory))
		clock_skip(nanoseconds);
	unlock(memory);
	return NULL;
}

static bool abandon(struct batch *batch UNUSED, struct request *request)
{
	size_t bytes = request->part_count ? request->blocks * BLOCK_BYTES : 0;
	struct late_request *late = must_have(malloc(sizeof(*late) + bytes));
	late->request = request_for(request->device, request->operation, request->block,
				    request->blocks, bytes ? late->data : NULL);
	const struct iovec *parts = request_parts(request);
	char *next = late->data;
	for (int i = 0; request->operation == OP_WRITE && i < request->part_count; i++)
		next = mempcpy(next, parts[i].iov_base, parts[i].iov_len);
	struct memory *memory = lock(request->device);
	memory->counters.waiting--;
	memory->device.late++;
	list_append(&memory->late, &late->link);
	unlock(memory);
	return true;
}

const struct carrier *memory_carrier(void)
{
	static const struct carrier carrier = { SIZE_MAX >> 32, SIZE_MAX, start,
						wait_for_one,	abandon,  NULL };
	return &carrier;
}

void memory_stall(struct device *device, uint64_t nanoseconds)
{
	struct memory *memory = lock(device);
	memory->stalled_until = nanoseconds ? clock_now() + nanoseconds : 0;
	unlock(memory);
	reap(device);
}

/* ---- life ---- */

static int measure(struct device *device, uint64_t *blocks)
{
	struct memory *memory = lock(device);
	*blocks = memory->blocks;
	unlock(memory);
	return 0;
}

static void close_memory(struct device *device)
{
	struct memory *memory = CONTAINER_OF(device, struct memory, device);
	if (--memory->holders)
		return;
	end_late_requests(memory);
	set_fault(memory, NULL);
	platter_free(&memory->platter);
	pthread_cond_destroy(&memory->health_changed);
	pthread_mutex_destroy(&memory->lock);
	free(device->path);
	free(memory);
}

struct device *memory_device(const char *name, uint64_t bytes)
{
	static const struct device_ops ops = { .perform = perform,
					       .measure = measure,
					       .reap = reap,
					       .sleep = clock_skip,
					       .close = close_memory };
	struct memory *memory = must_have(calloc(1, sizeof(*memory)));
	memory->device.ops = &ops;
	memory->device.path = must_have(strdup(name));
	memory->device.blocks = memory->blocks = bytes / BLOCK_BYTES;
	memory->device.fd = -1;
	memory_set_speed(&memory->device, HARD_DISK);
	memory->device.last_progress = real_now();
	memory->holders = 1;
	list_init(&memory->late);
	lock_init(&memory->lock, LOCK_LEAF);
	cond_init(&memory->health_changed);
	return &memory->device;
}

struct device *memory_hold(struct device *device)
{
	CONTAINER_OF(device, struct memory, device)->holders++;
	return device;
}

static struct device *copy_of(struct device *device, const char *name, uint64_t seed)
{
	struct memory *memory = lock(device);
	struct device *copy = memory_device(name, memory->blocks * BLOCK_BYTES);
	struct platter *platter = &CONTAINER_OF(copy, struct memory, device)->platter;
	platter_copy(platter, &memory->platter);
	unlock(memory);
	memory_set_speed(copy, device->known);
	if (seed == MEMORY_KEEP_ALL)
		platter_flush(platter);
	else
		platter_lose_cache(platter, seed);
	return copy;
}

struct device *memory_clone(struct device *device, const char *name)
{
	return copy_of(device, name, MEMORY_KEEP_ALL);
}

static uint64_t seed_for(const struct device *device, uint64_t seed)
{
	if (seed <= MEMORY_KEEP_ALL)
		return seed;
	return scramble(seed) ^ checksum(0, device->path, strlen(device->path));
}

struct device *memory_crash_copy(struct device *device, uint64_t seed)
{
	return copy_of(device, device->path, seed_for(device, seed));
}

void memory_set_speed(struct device *device, struct speed speed)
{
	device->known = speed;
	device->rotational = speed.rotational;
}

void memory_resize(struct device *device, uint64_t bytes)
{
	struct memory *memory = lock(device);
	device->blocks = memory->blocks = bytes / BLOCK_BYTES;
	unlock(memory);
}

/* Reads into `out`, or writes from `in`. */
static void access_bytes(struct device *device, uint64_t offset, char *out, const char *in,
			 size_t bytes)
{
	struct memory *memory = lock(device);
	for (size_t done = 0, step; done < bytes; done += step, offset += step) {
		char block[BLOCK_BYTES], *part = block + offset % BLOCK_BYTES;
		step = min_u64(bytes - done, BLOCK_BYTES - offset % BLOCK_BYTES);
		platter_read(&memory->platter, offset / BLOCK_BYTES, block);
		if (in) {
			memcpy(part, in + done, step);
			platter_overwrite(&memory->platter, offset / BLOCK_BYTES, block);
		} else if (out) {
			memcpy(out + done, part, step);
		}
	}
	unlock(memory);
}

void memory_peek(struct device *device, uint64_t offset, void *data, size_t bytes)
{
	access_bytes(device, offset, data, NULL, bytes);
}

void memory_poke(struct device *device, uint64_t offset, const void *data, size_t bytes)
{
	access_bytes(device, offset, NULL, data, bytes);
}

uint64_t memory_rot(struct device *device, uint64_t block, uint64_t blocks)
{
	struct memory *memory = lock(device);
	uint64_t rotted = platter_rot(&memory->platter, block, blocks);
	unlock(memory);
	return rotted;
}

void memory_bad_sector(struct device *device, uint64_t block)
{
	struct memory *memory = lock(device);
	platter_spoil(&memory->platter, block);
	unlock(memory);
}

void memory_set_health(struct device *device, enum memory_health health)
{
	struct memory *memory = lock(device);
	memory->health = health;
	pthread_cond_broadcast(&memory->health_changed);
	unlock(memory);
	reap(device);
}

struct memory_counters memory_counters(struct device *device)
{
	struct memory *memory = lock(device);
	struct memory_counters counters = memory->counters;
	counters.stored_blocks = memory->platter.stored_blocks;
	counters.unflushed_blocks = memory->platter.cache_count;
	unlock(memory);
	return counters;
}

void memory_watch(struct device *device, memory_watcher *watcher, void *context)
{
	struct memory *memory = lock(device);
	memory->watcher = watcher;
	memory->watcher_context = context;
	unlock(memory);
}

void memory_intercept(struct device *device, memory_interceptor *interceptor, void *context)
{
	struct memory *memory = lock(device);
	memory->interceptor = interceptor;
	memory->interceptor_context = context;
	unlock(memory);
}

/* Returns the fault, which lives until the devices get another. */
static struct fault *arm(struct device **devices, unsigned count, uint64_t nth, bool cuts_power,
			 unsigned repeats)
{
	struct fault *fault = nth && count ? must_have(malloc(sizeof(*fault))) : NULL;
	if (fault)
		*fault = (struct fault){ count, cuts_power, repeats, min_u64(nth, INT64_MAX) };
	for (unsigned i = 0; i < count; i++) {
		struct memory *memory = lock(devices[i]);
		set_fault(memory, fault);
		unlock(memory);
	}
	return fault;
}

void memory_cut_at(struct device **devices, unsigned count, uint64_t nth)
{
	arm(devices, count, nth, true, 0);
}

void memory_fail_at(struct device **devices, unsigned count, uint64_t nth, unsigned repeats)
{
	arm(devices, count, nth, false, repeats);
}

/* Armed first and fired after, so that no device outlives another. */
void memory_cut(struct device **devices, unsigned count)
{
	if (!count)
		return;
	struct memory *first = lock(devices[0]);
	bool already = !powered(first);
	unlock(first);
	if (!already)
		arm(devices, count, INT64_MAX, true, 0)->countdown = 0;
}

bool memory_fault_struck(struct device *device)
{
	struct memory *memory = lock(device);
	bool struck = memory->fault && memory->fault->countdown <= 0;
	unlock(memory);
	return struck;
}

void memory_power_cycle(struct device **devices, unsigned count, uint64_t seed)
{
	for (unsigned i = 0; i < count; i++) {
		struct memory *memory = lock(devices[i]);
		memory->stalled_until = 0;
		end_late_requests(memory);
		platter_lose_cache(&memory->platter, seed_for(devices[i], seed));
		set_fault(memory, NULL);
		unlock(memory);
	}
}
