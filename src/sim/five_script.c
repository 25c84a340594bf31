/*
 * FIVE's workload: complex objects come and go, and are read and written whole.
 *
 * The paper gives the skew (90-10, from a normal distribution) and the mean request (150 blocks,
 * for files of 100), but not how popularity and size are tied. Here a file's weight is a half
 * normal of its rank, times the power of its size that makes the mean request 150 blocks.
 */
#include "five_script.h"
#include "stats.h"

#include <math.h>
#include <stdlib.h>

enum { MEAN_FILE = 100, MEASURED_OPERATIONS = 10000 };
static const double FULLNESS = 0.75, CREATES = 0.05, DELETES = 0.025, READS = 0.6;
/* Nine tenths of a half normal lie within 1.645 deviations. */
static const double RANK_DEVIATION = 0.1 / 1.645;

static struct object new_object(struct dice *dice, size_t now)
{
	double rank = dice_fraction(dice) / RANK_DEVIATION;
	return (struct object){ .blocks = 1 + (uint64_t)dice_exponential(dice, MEAN_FILE - 0.5),
				.popularity = exp(-rank * rank / 2),
				.born = now,
				.dies = SIZE_MAX };
}

/* Adds an operation; who is read or written is settled later. */
static int add_operation(struct script *script, struct dice *dice, uint64_t *used_blocks)
{
	size_t now = script->operations.count;
	double draw = dice_fraction(dice);
	struct operation operation = { draw < CREATES + DELETES + READS ? READ : WRITE, 0 };
	if (draw < CREATES || !*used_blocks) {
		struct object object = new_object(dice, now);
		operation = (struct operation){ CREATE, script->objects.count };
		*used_blocks += object.blocks;
		if (vec_push(&script->objects, object))
			return -ENOMEM;
	} else if (draw < CREATES + DELETES) {
		do
			operation = (struct operation){ DELETE,
							dice_below(dice, script->objects.count) };
		while (!lives(&script->objects.at[operation.object], now));
		script->objects.at[operation.object].dies = now;
		*used_blocks -= script->objects.at[operation.object].blocks;
	}
	return vec_push(&script->operations, operation);
}

static void weigh_by_size(struct script *script)
{
	double low = -2, high = 3;
	while (high - low > 1e-4) {
		double power = (low + high) / 2, weights = 0, blocks = 0;
		vec_for_each(object, &script->objects) {
			if (!lives(object, (script->ageing + script->operations.count) / 2))
				continue;
			double weight = object->popularity * pow((double)object->blocks, power);
			weights += weight;
			blocks += weight * (double)object->blocks;
		}
		*(blocks < FIVE_MEAN_REQUEST * weights ? &low : &high) = power;
	}
	vec_for_each(object, &script->objects)
		object->popularity *= pow((double)object->blocks, low);
}

static int choose_objects(struct script *script, struct dice *dice)
{
	double *sums = mem_zalloc(script->objects.count * sizeof(*sums));
	if (!sums)
		return -ENOMEM;
	size_t born = 0;
	for (size_t now = 0; now < script->operations.count; now++) {
		struct operation *operation = &script->operations.at[now];
		if (operation->kind >= READ) {
			operation->object = dice_weighted(dice, sums, born);
			script->objects.at[operation->object].aged_accesses += now < script->ageing;
			continue;
		}
		born += operation->kind == CREATE;
		for (size_t i = operation->object; i < born; i++) {
			const struct object *object = &script->objects.at[i];
			sums[i] = (i ? sums[i - 1] : 0) +
				  (lives(object, now + 1) ? object->popularity : 0);
		}
	}
	free(sums);
	return 0;
}

int script_write(struct script *script)
{
	struct dice dice = { script->seed };
	uint64_t used_blocks = 0;
	int code = 0;
	while (!code &&
	       (double)used_blocks < FULLNESS * FIVE_DISKS * FIVE_DISK_BLOCKS / script->scale)
		code = add_operation(script, &dice, &used_blocks);
	script->ageing = script->operations.count;
	for (unsigned i = 0; !code && i < MEASURED_OPERATIONS / script->scale; i++)
		code = add_operation(script, &dice, &used_blocks);
	if (code)
		return code;
	weigh_by_size(script);
	return choose_objects(script, &dice);
}

void script_free(struct script *script)
{
	free(script->objects.at);
	free(script->operations.at);
}
