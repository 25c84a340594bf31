/* Opening a pool: which label speaks for the array, and what each device is to it. */
#include "pool.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <uuid.h>

struct assembly {
	struct reading *readings;
	unsigned count;
	bool read_only;
	const struct reading *leader;
	const struct reading *by_disk[MAX_DISKS];
	struct error *error;
};

struct array_title {
	char text[LABEL_NAME_BYTES + 48];
};

static struct array_title title_of(const struct reading *reading)
{
	struct array_title title;
	char uuid[UUID_STR_LEN];
	uuid_unparse(reading->label.array_uuid, uuid);
	if (*reading->label.name)
		snprintf(title.text, sizeof(title.text), "\"%s\" (%s)", reading->label.name, uuid);
	else
		snprintf(title.text, sizeof(title.text), "%s", uuid);
	return title;
}

static const char *path_of(const struct reading *reading)
{
	return reading->device->path;
}

static const struct record *own_record(const struct reading *reading)
{
	return &reading->records[reading->disk];
}

static int check_labelled(const struct reading *reading, struct error *error)
{
	struct error holds;
	enum content content;
	if (!reading->error && !content_taken_over(reading, &holds))
		return 0;
	int code = content_describe(reading, &content, &holds);
	if (code)
		return fail(error, code, "%s\nleave it out, and mount with -o degraded",
			    holds.text);
	return fail(error, -EINVAL,
		    "%s is not a member of a fivefs array: it holds %s\n"
		    "leave it out; a new disk joins a mounted array with: fivectl add DEVICE",
		    path_of(reading), holds.text);
}

static bool same_array(const struct reading *a, const struct reading *b)
{
	return !memcmp(a->label.array_uuid, b->label.array_uuid, UUID_BYTES);
}

/* The array that most of the devices belong to is the one that was meant. */
static int check_strangers(const struct assembly *assembly)
{
	const struct reading *readings = assembly->readings, *meant = readings;
	unsigned most = 0;
	for (unsigned i = 0; i < assembly->count; i++) {
		unsigned votes = 0;
		for (unsigned j = 0; j < assembly->count; j++)
			votes += same_array(&readings[i], &readings[j]);
		if (votes > most) {
			most = votes;
			meant = &readings[i];
		}
	}
	for (unsigned i = 0; i < assembly->count; i++)
		if (!same_array(&readings[i], meant))
			return fail(assembly->error, -EINVAL,
				    "%s belongs to another array, %s; %s belongs to %s\n"
				    "name the disks of one array only",
				    path_of(&readings[i]), title_of(&readings[i]).text,
				    path_of(meant), title_of(meant).text);
	return 0;
}

/* What `witness` has on record about one of the members in `reading`, or NULL. */
static const struct record *record_in(const struct reading *witness, const struct reading *reading,
				      unsigned disk)
{
	if (disk >= witness->label.member_count)
		return NULL;
	const struct record *record = &witness->records[disk];
	bool same =
		record->in_use && !memcmp(record->uuid, reading->records[disk].uuid, UUID_BYTES);
	return same ? record : NULL;
}

/* Whether `witness` has met a current member of the reading's settled history since that began. */
static bool met_since(const struct reading *witness, const struct reading *reading)
{
	for (unsigned disk = 0; disk < reading->label.member_count; disk++) {
		const struct record *record = record_in(witness, reading, disk);
		if (record && !reading->records[disk].stale &&
		    record->seen_generation >= reading->label.settled_generation)
			return true;
	}
	return false;
}

/* Whether every current member of the reading's label has left the array of `witness`. */
static bool current_have_left(const struct reading *witness, const struct reading *reading)
{
	for (unsigned disk = 0; disk < reading->label.member_count; disk++)
		if (reading->records[disk].in_use && !reading->records[disk].stale &&
		    record_in(witness, reading, disk))
			return false;
	return true;
}

/* Whether writes may have been acknowledged under this label that `witness` has not heard of. */
static bool went_further(const struct reading *reading, const struct reading *witness)
{
	const struct record *record = record_in(witness, reading, reading->disk);
	uint64_t settled = reading->label.settled_history;
	bool first_label = settled != reading->label.history;
	if (settled == witness->label.settled_history || settled == witness->label.history ||
	    (record && (uint32_t)settled == record->seen_history))
		return false;
	if (first_label && own_record(reading)->stale) /* it only repeats what it was told */
		return false;
	/* A stale member leads no history, and those that could tell of this one were removed. */
	if (record && record->stale && current_have_left(witness, reading) &&
	    reading->label.generation < witness->label.generation)
		return false;
	/* A crash can leave a history on some members only. Anything else is a twin's. */
	return !((first_label || (record && record->stale)) && met_since(witness, reading));
}

static bool outranks(const struct reading *a, const struct reading *b)
{
	if (went_further(a, b) != went_further(b, a))
		return went_further(a, b);
	if (a->label.generation != b->label.generation)
		return a->label.generation > b->label.generation;
	return a->disk < b->disk;
}

static int check_features(const struct reading *reading, bool read_only, struct error *error)
{
	const struct label *label = &reading->label;
	if (label->version != FORMAT_VERSION)
		return fail(error, -EOPNOTSUPP,
			    "%s has format version %" PRIu32 ", and this fivefs knows only %d\n"
			    "use a newer fivefs",
			    path_of(reading), label->version, FORMAT_VERSION);
	if (label->incompatible & ~KNOWN_FEATURES)
		return fail(error, -EOPNOTSUPP,
			    "%s uses features that this fivefs does not know (%#" PRIx64 ")\n"
			    "use a newer fivefs",
			    path_of(reading), label->incompatible & ~KNOWN_FEATURES);
	if (label->read_only_compatible && !read_only)
		return fail(error, -EOPNOTSUPP,
			    "%s uses features that this fivefs can only read (%#" PRIx64 ")\n"
			    "mount it with -o ro, or use a newer fivefs",
			    path_of(reading), label->read_only_compatible);
	return 0;
}

static int refuse_old_copy(const struct assembly *assembly, const struct reading *reading)
{
	return fail(assembly->error, -ESTALE,
		    "%s is an old copy of disk %u (generation %" PRIu64 "; the array is at %" PRIu64
		    ")\nmount without it, and with -o degraded if the disk itself is gone",
		    path_of(reading), reading->disk, reading->label.generation,
		    assembly->leader->label.generation);
}

static int refuse_twins(const struct assembly *assembly, const struct reading *a,
			const struct reading *b)
{
	if (a->label.generation != b->label.generation)
		return refuse_old_copy(assembly, a->label.generation < b->label.generation ? a : b);
	return fail(assembly->error, -EEXIST,
		    "%s and %s are both disk %u: one is a copy of the other\nleave out the copy",
		    path_of(a), path_of(b), a->disk);
}

static int refuse_split(const struct assembly *assembly, const struct reading *reading)
{
	const struct reading *leader = assembly->leader;
	return fail(
		assembly->error, -ESTALE,
		"split brain: %s (disk %u) and %s (disk %u) were each written without the other\n"
		"look at each side alone with -o ro,degraded; mount the one to keep with -o "
		"degraded\nthen give it the other side's disks, which erases them: "
		"fivectl replace --force DISK DEVICE",
		path_of(leader), leader->disk, path_of(reading), reading->disk);
}

/* What is left of a shorter disk can be read, but its far labels could not be written. */
static int check_size(const struct reading *reading, const struct record *record, bool read_only,
		      struct error *error)
{
	if (read_only || reading->device->blocks >= record->blocks)
		return 0;
	return fail(error, -EINVAL,
		    "%s has shrunk: disk %u had %s, and has %s now\n"
		    "give it back its size, read it with -o ro, or mount without it and with -o "
		    "degraded",
		    path_of(reading), reading->disk, size_format(record->blocks * BLOCK_BYTES).text,
		    size_format(reading->device->blocks * BLOCK_BYTES).text);
}

static int add_member(struct assembly *assembly, const struct reading *reading)
{
	const struct record *record = record_in(assembly->leader, reading, reading->disk);
	if (!record) {
		log_notice("%s is no longer a member of this array, and is left alone",
			   path_of(reading));
		return 0;
	}
	if (assembly->by_disk[reading->disk])
		return refuse_twins(assembly, assembly->by_disk[reading->disk], reading);
	if (reading->label.generation < record->seen_generation)
		return refuse_old_copy(assembly, reading);
	if (went_further(reading, assembly->leader))
		return refuse_split(assembly, reading);
	assembly->by_disk[reading->disk] = reading;
	return check_size(reading, record, assembly->read_only, assembly->error);
}

static int check_complete(const struct assembly *assembly)
{
	const struct reading *leader = assembly->leader;
	char list[640] = "";
	size_t used = 0;
	unsigned missing = 0;
	for (unsigned disk = 0; disk < leader->label.member_count; disk++) {
		if (!leader->records[disk].in_use || assembly->by_disk[disk])
			continue;
		if (++missing <= 8)
			used += snprintf(list + used, sizeof(list) - used,
					 "%sdisk %u (last seen as %s)", used ? ", " : "", disk,
					 leader->records[disk].last_path);
	}
	if (!missing)
		return 0;
	return fail(assembly->error, -ENXIO,
		    "%s%s %s missing\nname every disk of the array, or do without: -o degraded",
		    list, missing > 8 ? " and more" : "", missing > 1 ? "are" : "is");
}

static int assemble(struct assembly *assembly, const struct pool_options *options)
{
	const struct reading *readings = assembly->readings;
	int code = 0;
	for (unsigned i = 0; !code && i < assembly->count; i++)
		code = check_labelled(&readings[i], assembly->error);
	if (!code)
		code = check_strangers(assembly);
	for (unsigned i = 0; !code && i < assembly->count; i++)
		code = check_features(&readings[i], options->read_only, assembly->error);
	if (code)
		return code;

	assembly->leader = &readings[0];
	for (unsigned i = 1; i < assembly->count; i++)
		if (outranks(&readings[i], assembly->leader))
			assembly->leader = &readings[i];
	for (unsigned i = 0; !code && i < assembly->count; i++)
		code = add_member(assembly, &readings[i]);
	return code || options->degraded ? code : check_complete(assembly);
}

static void fill(struct pool *pool, const struct assembly *assembly)
{
	pool->label = assembly->leader->label;
	for (unsigned disk = 0; disk < pool->label.member_count; disk++) {
		const struct reading *reading = assembly->by_disk[disk];
		struct record *record = &pool->records[disk];
		*record = assembly->leader->records[disk];
		meter_reset(&pool->members[disk].meter, record->speed);
		if (reading) {
			member_attach(pool, disk, reading->device);
			pool->members[disk].slot = reading->slot;
			record->seen_generation = reading->label.generation;
			record->seen_history = (uint32_t)reading->label.settled_history;
			pool->label.generation =
				max_u64(pool->label.generation, reading->label.generation);
		} else if (record->in_use) {
			pool->unrecorded = true;
		}
		if (record->in_use)
			member_reset(pool, disk);
		member_show(pool, disk);
	}
}

static struct reading own_view(struct pool *pool)
{
	return (struct reading){ .label = pool->label, .records = pool->records };
}

int member_of(struct pool *pool, const struct reading *reading)
{
	struct reading view = own_view(pool);
	bool known = same_array(&view, reading) && record_in(&view, reading, reading->disk);
	return known ? (int)reading->disk : -ENOENT;
}

int member_check_return(struct pool *pool, const struct reading *reading, struct error *error)
{
	struct reading view = own_view(pool);
	const struct record *record = &pool->records[reading->disk];
	int code = check_features(reading, pool->read_only, error);
	if (code)
		return code;
	if (reading->label.generation < record->seen_generation)
		return fail(error, -ESTALE,
			    "%s is an old copy of disk %u\n"
			    "to erase it and use it: fivectl replace --force %u DEVICE",
			    path_of(reading), reading->disk, reading->disk);
	if (went_further(reading, &view))
		return fail(error, -ESTALE,
			    "split brain: %s (disk %u) was written without the other disks\n"
			    "look at it alone with -o ro,degraded; to erase it and use it: "
			    "fivectl replace --force %u DEVICE",
			    path_of(reading), reading->disk, reading->disk);
	return check_size(reading, record, pool->read_only, error);
}

int pool_open(struct device **devices, unsigned count, const struct pool_options *options,
	      struct pool **made, struct error *error)
{
	if (!count)
		return fail(error, -EINVAL, "no disks were named");
	struct assembly assembly = { mem_alloc(count * sizeof(struct reading)), count,
				     options->read_only, .error = error };
	if (!assembly.readings)
		return fail(error, -ENOMEM, "out of memory");

	struct pool *pool = NULL;
	int code = labels_read(devices, count, assembly.readings);
	if (!code)
		code = assemble(&assembly, options);
	if (!code) {
		pool = pool_allocate(assembly.leader->label.member_count);
		code = pool ? 0 : -ENOMEM;
	}
	if (!code) {
		pool->read_only = options->read_only;
		pool->protects_rejoining = options->protects_rejoining;
		fill(pool, &assembly);
		*made = pool;
	}
	readings_free(assembly.readings, count);
	free(assembly.readings);
	return code == -ENOMEM ? fail(error, code, "out of memory") : code;
}
