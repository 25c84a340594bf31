/* The bytes of a label, and the four places that hold one. */
#include "label.h"

#include <math.h>
#include <stdlib.h>

/* Counters stop here, far from overflowing. */
static const uint64_t MAX_GENERATION = 1ULL << 62;
static const uint64_t MAX_DISK_BLOCKS = 1ULL << 51;

static size_t label_bytes(unsigned member_count)
{
	return sizeof(struct ondisk_label) + member_count * sizeof(struct ondisk_member);
}

unsigned label_blocks(unsigned member_count)
{
	return div_up(label_bytes(member_count), BLOCK_BYTES);
}

uint64_t label_place(unsigned place, uint64_t blocks)
{
	uint64_t zone = place < LABEL_SLOTS ? 0 : blocks - LABEL_ZONE_BLOCKS;
	return zone + place % LABEL_SLOTS * LABEL_SLOT_BLOCKS;
}

static const struct ondisk_member *members_of(const struct ondisk_label *label)
{
	return (const struct ondisk_member *)(label + 1);
}

static uint32_t checksum_of(const struct ondisk_label *label)
{
	size_t skipped = offsetof(struct ondisk_label, version);
	return checksum(0, (const char *)label + skipped,
			label_bytes(le_get(label->member_count)) - skipped);
}

static bool has_magic(const struct ondisk_label *label)
{
	return !memcmp(label->magic, LABEL_MAGIC, sizeof(label->magic));
}

static bool in_use(const struct ondisk_member *member)
{
	return le_get(member->flags) & MEMBER_IN_USE;
}

static bool member_is_sound(const struct ondisk_member *member)
{
	uint64_t blocks = le_get(member->blocks);
	return !in_use(member) || (blocks > 2 * LABEL_ZONE_BLOCKS && blocks < MAX_DISK_BLOCKS &&
				   le_get(member->seen_generation) < MAX_GENERATION);
}

static int verify(const struct ondisk_label *label, size_t bytes)
{
	if (bytes < sizeof(*label) || !has_magic(label))
		return -ENOENT;
	unsigned count = le_get(label->member_count), disk = le_get(label->disk);
	if (count > MAX_DISKS || disk >= count || label_bytes(count) > bytes ||
	    checksum_of(label) != le_get(label->checksum))
		return -EBADMSG;
	const struct ondisk_member *members = members_of(label);
	for (unsigned i = 0; i < count; i++)
		if (!member_is_sound(&members[i]))
			return -EBADMSG;
	uint64_t generation = le_get(label->generation);
	bool sound = generation && generation < MAX_GENERATION && in_use(&members[disk]) &&
		     !memcmp(members[disk].uuid, label->member_uuid, UUID_BYTES);
	return sound ? 0 : -EBADMSG;
}

static struct record decode_member(const struct ondisk_member *member)
{
	uint32_t flags = le_get(member->flags);
	if (!in_use(member))
		return (struct record){ 0 };
	struct record record = {
		.in_use = true,
		.stale = flags & MEMBER_STALE,
		.behind = flags & MEMBER_BEHIND,
		.draining = flags & MEMBER_DRAINING,
		.blocks = le_get(member->blocks),
		.seen_generation = le_get(member->seen_generation),
		.stale_since = le_get(member->stale_since),
		.seen_history = le_get(member->seen_history),
		.mttf_hours = le_get(member->mttf_hours),
		.read_errors = le_get(member->read_errors),
		.write_errors = le_get(member->write_errors),
		.checksum_errors = le_get(member->checksum_errors),
		/* Policies divide by these. */
		.speed = { (double)max_u64(le_get(member->position_microseconds), 1) / 1e6,
			   (double)(max_u64(le_get(member->kib_per_second), 1) * KIB),
			   flags & MEMBER_ROTATIONAL },
	};
	memcpy(record.uuid, member->uuid, UUID_BYTES);
	memcpy(record.last_path, member->last_path, sizeof(record.last_path) - 1);
	return record;
}

static void encode_member(const struct record *record, struct ondisk_member *member)
{
	memcpy(member->uuid, record->uuid, UUID_BYTES);
	le_set(member->flags, MEMBER_IN_USE | (record->stale ? MEMBER_STALE : 0) |
				      (record->behind ? MEMBER_BEHIND : 0) |
				      (record->draining ? MEMBER_DRAINING : 0) |
				      (record->speed.rotational ? MEMBER_ROTATIONAL : 0));
	le_set(member->blocks, record->blocks);
	le_set(member->seen_generation, record->seen_generation);
	le_set(member->stale_since, record->stale_since);
	le_set(member->seen_history, record->seen_history);
	le_set(member->mttf_hours, record->mttf_hours);
	le_set(member->read_errors, record->read_errors);
	le_set(member->write_errors, record->write_errors);
	le_set(member->checksum_errors, record->checksum_errors);
	le_set(member->position_microseconds,
	       min_u64(llround(record->speed.position_seconds * 1e6), UINT32_MAX));
	le_set(member->kib_per_second, min_u64(record->speed.bytes_per_second / KIB, UINT32_MAX));
	memcpy(member->last_path, record->last_path, sizeof(member->last_path));
}

static struct label decode(const struct ondisk_label *slot)
{
	struct label label = {
		.version = le_get(slot->version),
		.compatible = le_get(slot->compatible),
		.read_only_compatible = le_get(slot->read_only_compatible),
		.incompatible = le_get(slot->incompatible),
		.generation = le_get(slot->generation),
		.history = le_get(slot->history),
		.settled_history = le_get(slot->settled_history),
		.settled_generation = le_get(slot->settled_generation),
		.created = le_get(slot->created),
		.root = slot->root,
		.member_count = le_get(slot->member_count),
	};
	memcpy(label.array_uuid, slot->array_uuid, UUID_BYTES);
	memcpy(label.name, slot->name, LABEL_NAME_BYTES);
	return label;
}

void label_encode(const struct label *label, const struct record *records, void *slot)
{
	struct ondisk_label *out = slot;
	memset(slot, 0, label_blocks(label->member_count) * (size_t)BLOCK_BYTES);
	memcpy(out->magic, LABEL_MAGIC, sizeof(out->magic));
	memcpy(out->array_uuid, label->array_uuid, UUID_BYTES);
	memcpy(out->name, label->name, LABEL_NAME_BYTES);
	le_set(out->version, label->version);
	le_set(out->compatible, label->compatible);
	le_set(out->read_only_compatible, label->read_only_compatible);
	le_set(out->incompatible, label->incompatible);
	le_set(out->generation, label->generation);
	le_set(out->history, label->history);
	le_set(out->settled_history, label->settled_history);
	le_set(out->settled_generation, label->settled_generation);
	le_set(out->created, label->created);
	le_set(out->member_count, label->member_count);
	out->root = label->root;
	for (unsigned i = 0; i < label->member_count; i++)
		if (records[i].in_use)
			encode_member(&records[i], (struct ondisk_member *)(out + 1) + i);
}

void label_address(void *slot, unsigned disk)
{
	struct ondisk_label *label = slot;
	le_set(label->disk, disk);
	memcpy(label->member_uuid, members_of(label)[disk].uuid, UUID_BYTES);
	le_set(label->checksum, checksum_of(label));
}

/* Takes a verified slot into a reading, in place of what that held. */
static int take(struct reading *reading, const struct ondisk_label *slot)
{
	struct label label = decode(slot);
	struct record *records = mem_alloc(label.member_count * sizeof(*records));
	if (!records)
		return -ENOMEM;
	for (unsigned i = 0; i < label.member_count; i++)
		records[i] = decode_member(&members_of(slot)[i]);
	free(reading->records);
	reading->records = records;
	reading->label = label;
	reading->disk = le_get(slot->disk);
	reading->error = 0;
	return 0;
}

static void identify(const struct reading *reading, struct identity *identity)
{
	*identity =
		(struct identity){ .disk = reading->disk, .generation = reading->label.generation };
	memcpy(identity->array_uuid, reading->label.array_uuid, UUID_BYTES);
	memcpy(identity->member_uuid, reading->records[reading->disk].uuid, UUID_BYTES);
	memcpy(identity->name, reading->label.name, sizeof(identity->name));
	for (unsigned disk = 0; disk < reading->label.member_count; disk++)
		if (reading->records[disk].in_use)
			disk_set_add(&identity->members, disk);
}

int label_identify(const void *slot, size_t bytes, struct identity *identity)
{
	struct reading reading = { 0 };
	int error = verify(slot, bytes);
	if (!error)
		error = take(&reading, slot);
	if (!error)
		identify(&reading, identity);
	readings_free(&reading, 1);
	return error;
}

int device_identify(struct device *device, struct identity *identity)
{
	struct reading reading;
	int error = labels_read(&device, 1, &reading);
	if (!error)
		error = reading.error;
	/* Labels at the end outlive a new file system, and may be those of a disk's last partition.
	 */
	if (!error && content_taken_over(&reading, NULL))
		error = -ENOENT;
	if (!error)
		identify(&reading, identity);
	readings_free(&reading, 1);
	return error;
}

/* Places are offered from the start of the disk on, and the first good one says whose it is. */
static int offer(struct reading *reading, unsigned place, const struct request *read,
		 const struct ondisk_label *slot)
{
	int error = read->error ? read->error : verify(slot, read->blocks * BLOCK_BYTES);
	if (place == 0)
		reading->starts_intact = !read->error && has_magic(slot);
	if (error) {
		if (reading->error == -ENOENT)
			reading->error = error;
		return 0;
	}
	if (!reading->error &&
	    (le_get(slot->generation) <= reading->label.generation ||
	     memcmp(slot->member_uuid, reading->records[reading->disk].uuid, UUID_BYTES) != 0))
		return 0;
	reading->slot = place % LABEL_SLOTS;
	return take(reading, slot);
}

/* The most blocks that any of the labels read claims to have. */
static unsigned blocks_claimed(const struct request *reads, size_t count, const char *slots)
{
	unsigned blocks = 1;
	for (size_t i = 0; i < count; slots += reads[i++].blocks * BLOCK_BYTES) {
		const struct ondisk_label *label = (const void *)slots;
		if (!reads[i].error && has_magic(label))
			blocks = max_u64(blocks, label_blocks(le_get(label->member_count)));
	}
	return min_u64(blocks, label_blocks(MAX_DISKS));
}

/* Where the far labels are: at the end, unless a label says that the device has grown since. */
static uint64_t end_of(const struct reading *reading)
{
	uint64_t blocks = reading->device->blocks;
	return reading->error ? blocks : min_u64(blocks, reading->records[reading->disk].blocks);
}

/* Reads `*blocks` at every place, and raises it if that was too few for some label. */
static int read_places(struct reading *readings, unsigned count, unsigned *blocks)
{
	size_t total = (size_t)count * LABEL_PLACES, bytes = *blocks * (size_t)BLOCK_BYTES;
	struct request *reads = mem_alloc(total * sizeof(*reads));
	char *slots = mem_blocks(total * *blocks);
	int error = reads && slots ? 0 : -ENOMEM;
	for (size_t i = 0; !error && i < total; i++) {
		const struct reading *reading = &readings[i % count];
		reads[i] = request_for(reading->device, OP_READ,
				       label_place(i / count, end_of(reading)), *blocks,
				       slots + i * bytes);
	}
	if (!error) {
		requests_run(reads, total);
		*blocks = max_u64(*blocks, blocks_claimed(reads, total, slots));
	}
	for (size_t i = 0; !error && i < total; i++)
		error = offer(&readings[i % count], i / count, &reads[i],
			      (const void *)(slots + i * bytes));
	free(slots);
	free(reads);
	return error;
}

int labels_read(struct device **devices, unsigned count, struct reading *readings)
{
	for (unsigned i = 0; i < count; i++)
		readings[i] = (struct reading){ .device = devices[i], .error = -ENOENT };
	unsigned blocks = 1;
	int error = read_places(readings, count, &blocks);
	if (!error && blocks > 1)
		error = read_places(readings, count, &blocks);

	bool grown = false;
	for (unsigned i = 0; i < count; i++)
		grown |= end_of(&readings[i]) != devices[i]->blocks;
	return !error && grown ? read_places(readings, count, &blocks) : error;
}

void readings_free(struct reading *readings, unsigned count)
{
	for (unsigned i = 0; i < count; i++)
		free(readings[i].records);
}

int labels_erase(struct device *device, uint64_t blocks)
{
	static _Alignas(BLOCK_BYTES) char zeros[BLOCK_BYTES];
	struct request writes[LABEL_PLACES];
	for (unsigned place = 0; place < LABEL_PLACES; place++)
		writes[place] = request_for(device, OP_WRITE, label_place(place, blocks), 1, zeros);
	int error = requests_run(writes, LABEL_PLACES);
	return error ? error : device_do(device, OP_FLUSH, 0, 0, NULL);
}
