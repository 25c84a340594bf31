/* Replays a trace on a simulated array, and searches for the disks that meet a target. */
#include "array.h"

#include <math.h>
#include <stdlib.h>

/* Bounds the memory of an array that cannot keep up. Waiting outside it still counts. */
enum { MOST_UNDER_WAY = 16384 };

struct traced_file {
	uint64_t name, bytes, reads, read_bytes;
};

struct workload {
	struct trace *trace;
	VEC(struct traced_file) files; /* in order of appearance */
	uint32_t *slots;	       /* a hash table of their indexes, plus one */
	size_t slot_count;
};

static uint32_t *slot_of(const struct workload *workload, uint64_t name)
{
	for (size_t i = name;; i++) {
		uint32_t *slot = &workload->slots[i & (workload->slot_count - 1)];
		if (!*slot || workload->files.at[*slot - 1].name == name)
			return slot;
	}
}

static int grow_table(struct workload *workload)
{
	free(workload->slots);
	workload->slot_count = max_u64(64, 2 * workload->slot_count);
	workload->slots = mem_zalloc(workload->slot_count * sizeof(*workload->slots));
	if (!workload->slots)
		return -ENOMEM;
	for (size_t i = 0; i < workload->files.count; i++)
		*slot_of(workload, workload->files.at[i].name) = (uint32_t)i + 1;
	return 0;
}

static int note_request(struct workload *workload, const struct trace_request *request)
{
	if (2 * workload->files.count >= workload->slot_count && grow_table(workload))
		return -ENOMEM;
	uint32_t *slot = slot_of(workload, request->file);
	if (!*slot) {
		if (vec_push(&workload->files, (struct traced_file){ .name = request->file }))
			return -ENOMEM;
		*slot = (uint32_t)workload->files.count;
	}
	struct traced_file *file = &workload->files.at[*slot - 1];
	file->bytes = max_u64(file->bytes,
			      max_u64(request->file_bytes, request->offset + request->bytes));
	file->reads += !request->write;
	file->read_bytes += request->write ? 0 : request->bytes;
	return 0;
}

int workload_create(struct trace *trace, struct workload **created, struct error *error)
{
	struct workload *workload = mem_zalloc(sizeof(*workload));
	if (!workload)
		return fail(error, -ENOMEM, "out of memory");
	workload->trace = trace;
	struct trace_request request;
	int code = trace_rewind(trace, error);
	while (!code && (code = trace_next(trace, &request, error)) > 0)
		code = note_request(workload, &request) ? fail(error, -ENOMEM, "out of memory") : 0;
	if (code)
		workload_destroy(workload);
	else
		*created = workload;
	return code;
}

void workload_destroy(struct workload *workload)
{
	if (!workload)
		return;
	free(workload->files.at);
	free(workload->slots);
	free(workload);
}

size_t workload_files(const struct workload *workload)
{
	return workload->files.count;
}

uint64_t workload_bytes(const struct workload *workload)
{
	uint64_t bytes = 0;
	for (size_t i = 0; i < workload->files.count; i++)
		bytes += min_u64(workload->files.at[i].bytes, UINT64_MAX - bytes);
	return bytes;
}

static int place_files(const struct workload *workload, struct sim_array *sim, struct error *error)
{
	uint64_t copies = settings_get(&sim->settings, SET_COPIES), room = 0;
	for (unsigned disk = 0; disk < sim->drive_count; disk++)
		room += sim->drives[disk].model.bytes;
	int code = workload_bytes(workload) > room / copies ? -ENOSPC : 0;
	for (size_t i = 0; code >= 0 && i < workload->files.count; i++) {
		const struct traced_file *file = &workload->files.at[i];
		uint64_t usual = file->reads ? file->read_bytes / file->reads : 0;
		code = sim_add_file(
			sim, &(struct new_file){ .blocks = div_up(file->bytes, BLOCK_BYTES),
						 .request_blocks = div_up(usual, BLOCK_BYTES) });
	}
	if (code == -ENOSPC)
		return fail(error, code,
			    "the trace's files take %s, and do not fit on %u disk(s) of %s in all "
			    "with copies=%u\ngive more or larger disks",
			    size_format(workload_bytes(workload)).text, sim->drive_count,
			    size_format(room).text, (unsigned)copies);
	return code < 0 ? code : 0;
}

static int send_requests(const struct workload *workload, struct sim_array *sim, bool *overloaded,
			 struct error *error)
{
	struct trace_request request;
	int code = trace_rewind(workload->trace, error);
	while (!code && (code = trace_next(workload->trace, &request, error)) > 0) {
		uint32_t known = *slot_of(workload, request.file);
		if (!known)
			return fail(error, -EINVAL, "the trace changed while it was being read");
		timeline_run(&sim->timeline, request.time);
		while (sim->accesses_under_way >= MOST_UNDER_WAY && timeline_step(&sim->timeline))
			*overloaded = true;
		uint64_t block = request.offset / BLOCK_BYTES;
		struct access access = {
			.file = known - 1,
			.block = block,
			.blocks = div_up(request.offset + request.bytes, BLOCK_BYTES) - block,
			.write = request.write,
			.late = sim->timeline.now - request.time,
		};
		if (!sim->timeline.failure)
			sim_access(sim, &access);
		code = sim->timeline.failure;
	}
	return code ? code : sim_drain(sim);
}

static void sum_up(struct sim_array *sim, double percentile, struct outcome *outcome)
{
	const struct histogram *responses = &sim->responses;
	outcome->mean = responses->tally.mean;
	outcome->median = histogram_percentile(responses, 0.5);
	outcome->p95 = histogram_percentile(responses, 0.95);
	outcome->p99 = histogram_percentile(responses, 0.99);
	outcome->longest = responses->longest;
	outcome->judged =
		percentile > 0 ? histogram_percentile(responses, percentile / 100) : outcome->mean;
	outcome->moves = sim->counters.moves;
	outcome->moved_bytes = sim->counters.moved_blocks * BLOCK_BYTES;
	for (unsigned disk = 0; disk < sim->drive_count; disk++) {
		struct drive_counters counters = drive_take_counters(&sim->drives[disk]);
		struct space_status space;
		space_status(sim->space, disk, &space);
		outcome->drives[disk] =
			(struct drive_outcome){ counters.busy_seconds / sim->timeline.now,
						counters.transfers, counters.bytes,
						counters.longest_queue,
						(space.blocks - space.free_blocks) * BLOCK_BYTES };
		outcome->longest_queue = max_u64(outcome->longest_queue, counters.longest_queue);
	}
}

int workload_replay(struct workload *workload, const struct scenario *scenario,
		    struct outcome *outcome, struct error *error)
{
	const struct trace_facts *facts = trace_facts(workload->trace);
	struct sim_array *sim = NULL;
	*outcome = (struct outcome){ 0 };
	int code = sim_create(&scenario->drives, BLOCK_BYTES, &scenario->settings, scenario->seed,
			      &sim);
	if (!code) {
		sim->request_blocks = div_up(facts->bytes / facts->requests, BLOCK_BYTES);
		sim->instant = true;
		code = place_files(workload, sim, error);
		sim->instant = false;
		sim->migrates = true;
	}
	if (!code)
		code = send_requests(workload, sim, &outcome->overloaded, error);
	if (!code)
		sum_up(sim, scenario->percentile, outcome);
	sim_destroy(sim);
	return code == -ENOMEM ? fail(error, code, "out of memory") : code;
}

/* ---- the capacity planner ---- */

static int try_addition(struct workload *workload, const struct scenario *scenario,
			const struct drive_model *model, unsigned disks, double *seconds,
			struct error *error)
{
	struct scenario larger = *scenario;
	struct outcome outcome;
	while (disks--)
		larger.drives.models[larger.drives.count++] = *model;
	int code =
		larger.drives.count ? workload_replay(workload, &larger, &outcome, error) : -ENOSPC;
	*seconds = code ? INFINITY : outcome.judged;
	return code == -ENOSPC ? 0 : code;
}

int plan_addition(struct workload *workload, const struct scenario *scenario,
		  const struct drive_model *model, unsigned most, double target_seconds,
		  struct addition *addition, struct error *error)
{
	most = (unsigned)min_u64(most, MAX_DISKS - scenario->drives.count);
	*addition = (struct addition){ .seconds = INFINITY };
	/* Doubles until the target is met, and then halves the range that is still open. */
	for (unsigned least = 0, disks = 0; least <= most;) {
		double seconds;
		int code = try_addition(workload, scenario, model, disks, &seconds, error);
		if (code)
			return code;
		bool meets = seconds <= target_seconds;
		if (meets || (!addition->meets && seconds < addition->seconds))
			*addition = (struct addition){ meets, disks, seconds };
		if (meets && disks == least)
			break;
		if (meets)
			most = disks - 1;
		else
			least = disks + 1;
		disks = addition->meets ? (least + most) / 2
					: (unsigned)min_u64(max_u64(2 * disks, 1), most);
	}
	return 0;
}
