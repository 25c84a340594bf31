/* Choosing and recording the model's steps, and those that concern the whole array. */
#include "model.h"

#include <inttypes.h>
#include <stdio.h>

/* The promise: any write is durable after this long. */
static const uint64_t DURABLE_AFTER = 5 * SECOND;

static bool tracing(void)
{
	return getenv("FIVEFS_TRACE") != NULL;
}

#define ONE_OF(dice, ...)                                                                          \
	((const char *[]){                                                                         \
		__VA_ARGS__ })[dice_below(dice, COUNT_OF(((const char *[]){ __VA_ARGS__ })))]

void array_make_any(struct array *array, uint64_t seed, unsigned copies)
{
	struct dice dice = { ~seed };
	unsigned spare = dice_below(&dice, 4) + (copies > 1);
	copies = copies ? copies : 1 + dice_below(&dice, MAX_COPIES);
	for (unsigned i = 0; i < copies + spare; i++) {
		struct device *device =
			rack_add(&array->rack, 1, (6 + dice_below(&dice, 9)) * 64 * MIB);
		if (!dice_below(&dice, 3))
			memory_set_speed(device, (struct speed){ 100e-6, 500e6, false });
	}
	const char *order = ONE_OF(&dice, "round-robin", "random");
	const char *growth = ONE_OF(&dice, "auto", "auto", "buddy", "restricted-buddy", "extent");
	const char *placement = ONE_OF(&dice, "auto", "auto", "vanilla", "hb", "cm", "hybrid");
	const char *fit = ONE_OF(&dice, "best", "first");
	char settings[SETTINGS_TEXT_BYTES];
	snprintf(settings, sizeof(settings),
		 "copies=%u,decluster=%s,growth=%s,placement=%s,fit=%s%s", copies, order, growth,
		 placement, fit, ONE_OF(&dice, "", ",cache=1M", ",cache=16M"));
	array->options.forgets = dice_below(&dice, 2);
	if (tracing())
		fprintf(stderr, "%u disks, %s\n", array->rack.count, settings);
	array_format(array, settings);
	array_open(array);
}

uint64_t model_roll(struct model *model, uint64_t bound)
{
	return dice_below(&model->dice, bound);
}

void model_say(struct model *model, const char *format, ...)
{
	va_list arguments;
	va_start(arguments, format);
	vsnprintf(model->doing, sizeof(model->doing), format, arguments);
	va_end(arguments);
	if (tracing())
		fprintf(stderr, "%4zu %s\n", model->history.count, model->doing);
}

bool is_fault(int64_t result)
{
	return result == -EIO || result == -ENOMEM || result == -EROFS || result == -ENOSPC ||
	       result == -ENXIO;
}

bool model_outcome(struct model *model, int64_t result, uint64_t errors)
{
	if (result < 0 ? errors & ERROR_BIT(-result) : !errors)
		return result >= 0;
	model_require(model, model->tolerant && is_fault(result), "got %s, and expected %s",
		      result < 0 ? strerror((int)-result) : "success",
		      errors ? strerror(__builtin_ctzll(errors)) : "success");
	if (tracing())
		fprintf(stderr, "     failed: %s\n", strerror((int)-result));
	model->failure = (int)result;
	return !errors;
}

bool model_answered(struct model *model, int64_t result, uint64_t errors)
{
	return model_outcome(model, result, errors) && result >= 0;
}

int model_pick(struct model *model, mode_t type)
{
	unsigned fitting[WORLD_NODES], count = 0;
	bool loyal = model_roll(model, 2);
	for (unsigned i = 0; i < WORLD_NODES; i++) {
		const struct node *node = &model->now.nodes[i];
		if (!node->links || (type && (node->mode & S_IFMT) != type))
			continue;
		if (loyal && i == model->favourite)
			return (int)i;
		fitting[count++] = i;
	}
	return count ? (int)fitting[model_roll(model, count)] : -1;
}

void model_touch(struct model *model, unsigned node, bool contents)
{
	model->now.nodes[node].knows_ctime = false;
	if (contents)
		model->now.nodes[node].knows_mtime = false;
}

void model_reap(struct model *model, unsigned node)
{
	struct node *dead = &model->now.nodes[node];
	for (unsigned i = 0; i < MODEL_HANDLES; i++)
		if (model->files[i].handle && model->files[i].node == node)
			return;
	if (dead->links)
		return;
	struct stat status;
	if (model->array->options.forgets) {
		if (!model->tolerant) /* an array that runs out of room does not wait to be told */
			model_outcome(model, fs_getattr(model->array->fs, dead->inode, &status), 0);
		fs_forget(model->array->fs, dead->inode);
	}
	if (!model->tolerant && !model->array->options.threads && !(model->kinds & STEPS_MOVER))
		model_outcome(model, fs_getattr(model->array->fs, dead->inode, &status),
			      ERROR_BIT(ESTALE));
	*dead = (struct node){ 0 };
}

void model_close_file(struct model *model, struct open_file *file)
{
	if (!file->handle)
		return;
	fs_release(file->handle);
	file->handle = NULL;
	model_reap(model, file->node);
}

void model_let_go(struct model *model)
{
	for (unsigned i = 0; i < MODEL_MOVES; i++) {
		if (model->moves[i])
			fs_move_cancel(model->moves[i]);
		model->moves[i] = NULL;
	}
	for (unsigned i = 0; i < MODEL_HANDLES; i++)
		model_close_file(model, &model->files[i]);
}

/* The model's own memory is not the engine's, so that no injected failure can hit it. */
static void *grown(void *items, size_t count, size_t *room, size_t item_bytes)
{
	if (count < *room)
		return items;
	*room = max_u64(16, *room * 2);
	items = realloc(items, *room * item_bytes);
	require(items, "out of memory");
	return items;
}

static void record(struct model *model)
{
	model->history.at = grown(model->history.at, model->history.count, &model->history.room,
				  sizeof(struct world));
	model->now.time = clock_now();
	model->history.at[model->history.count++] = model->now;
}

void model_paint(struct model *model, struct node *node, struct layer layer)
{
	struct layer *kept = malloc(sizeof(*kept));
	require(kept, "out of memory");
	*kept = layer;
	kept->below = node->data;
	node->data = kept;
	model->layers.at =
		grown(model->layers.at, model->layers.count, &model->layers.room, sizeof(kept));
	model->layers.at[model->layers.count++] = kept;
}

static void all_synced_at(struct model *model, size_t step)
{
	model->now.all_synced = max_u64(model->now.all_synced, step);
	model->now.names_synced = max_u64(model->now.names_synced, step);
}

void model_note_synced(struct model *model)
{
	all_synced_at(model, model->history.count);
	record(model);
}

void model_vouch(struct model *model, size_t step)
{
	model->history.at[step].all_synced = model->history.at[step].names_synced = step;
}

static void sync_all(struct model *model)
{
	model_say(model, "sync");
	if (model_answered(model, fs_sync(model->array->fs), 0))
		all_synced_at(model, model->history.count);
}

static void checkpoint(struct model *model)
{
	model_say(model, "checkpoint");
	if (model_answered(model, meta_checkpoint(fs_meta(model->array->fs)), 0))
		model->now.names_synced = model->history.count;
}

static void settle_space(struct model *model)
{
	model_say(model, "settle free space");
	model_answered(model, space_settle(fs_space(model->array->fs)), 0);
}

/* A tick cannot report a fault, so time promises nothing where there may be one. */
static void pass_time(struct model *model)
{
	unsigned seconds =
		model_roll(model, 8) ? 1 + model_roll(model, 3) : 5 + model_roll(model, 40);
	model_say(model, "wait %u seconds", seconds);
	array_wait(model->array, seconds);
	for (size_t step = model->history.count; !model->tolerant && step--;) {
		if (model->history.at[step].time + DURABLE_AFTER <= clock_now()) {
			all_synced_at(model, step);
			break;
		}
	}
}

static void remount(struct model *model)
{
	model_say(model, "remount");
	model_let_go(model);
	array_recheck(model->array);
	all_synced_at(model, model->history.count);
	model_compare(model);
}

static const struct step ARRAY_STEPS[] = {
	{ STEPS_SYNC, 6, sync_all },	 { STEPS_SYNC, 8, checkpoint },
	{ STEPS_SYNC, 4, settle_space }, { STEPS_TIME, 16, pass_time },
	{ STEPS_REMOUNT, 2, remount },	 { 0 },
};

/* Returns the step at which the weights pass `*lot`, or else takes them all from it. */
static const struct step *draw(const struct model *model, uint64_t *lot)
{
	const struct step *tables[] = { NAME_STEPS, DATA_STEPS, MOVER_STEPS, ARRAY_STEPS };
	for (size_t i = 0; i < COUNT_OF(tables); i++) {
		for (const struct step *step = tables[i]; step->make; step++) {
			uint64_t weight = step->kind & model->kinds ? step->weight : 0;
			if (*lot < weight)
				return step;
			*lot -= weight;
		}
	}
	return NULL;
}

/* A step that finds nothing to work on says nothing, and another is drawn. */
void model_step(struct model *model)
{
	uint64_t rest = UINT64_MAX;
	draw(model, &rest);
	if (!model_roll(model, 40))
		model->favourite = model_roll(model, WORLD_NODES);
	for (*model->doing = '\0'; !*model->doing;) {
		uint64_t lot = model_roll(model, UINT64_MAX - rest);
		const struct step *step = draw(model, &lot);
		require(step, "no kind of step was chosen");
		step->make(model);
	}
	record(model);
}

void model_start(struct model *model, struct array *array, uint64_t top, uint64_t seed,
		 unsigned kinds)
{
	static const uint64_t scales[] = { 16 * KIB, 128 * KIB, 128 * KIB, MIB, 3 * MIB };
	struct stat status;
	must(fs_getattr(array->fs, top, &status));
	if (kinds & STEPS_TIME)
		clock_advance(SECOND - clock_now() % SECOND);
	*model = (struct model){ .array = array, .dice = { seed }, .kinds = kinds };
	model->scale = scales[model_roll(model, COUNT_OF(scales))];
	model->now.nodes[0] =
		(struct node){ status.st_mode, top, status.st_uid, status.st_gid, .links = 1 };
	record(model);
}

void model_empty(struct model *model)
{
	struct world *world = &model->now;
	model_say(model, "remove everything");
	model_let_go(model);
	while (world_children(world, 0)) {
		for (struct entry *entry = world->entries; entry < world->entries + WORLD_ENTRIES;
		     entry++) {
			if (!entry->used || world_children(world, entry->node))
				continue;
			must((S_ISDIR(world->nodes[entry->node].mode) ? fs_rmdir : fs_unlink)(
				model->array->fs, world->nodes[entry->directory].inode,
				world_name(entry->name)));
			entry->used = false;
			world->nodes[entry->node].links--;
			model_touch(model, entry->directory, true);
			model_reap(model, entry->node);
		}
	}
	record(model);
}

void model_free(struct model *model)
{
	vec_for_each(layer, &model->layers)
		free(*layer);
	free(model->layers.at);
	free(model->history.at);
}
