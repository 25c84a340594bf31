/* A simulated disk: which transfer goes next, and how long it takes. */
#include "drive.h"

#include <math.h>

/* As with command queueing, the elevator sees the oldest transfers only, and starves none. */
enum { ELEVATOR_WINDOW = 32, MOST_OVERTAKES = 128 };

static double revolution_seconds(const struct drive_model *model)
{
	return model->rpm > 0 ? 60 / model->rpm : 0;
}

struct speed drive_speed(const struct drive_model *model)
{
	return (struct speed){ model->seek_seconds + revolution_seconds(model) / 2,
			       model->bytes_per_second, model->rpm > 0 };
}

/* Between random places the mean distance is 1/3 of the disk, and its mean root is 8/15. */
static double seek_seconds(const struct drive_model *model, uint64_t distance)
{
	if (distance < model->cylinder_bytes)
		return 0;
	double stroke = (double)distance / (double)model->bytes;
	double share = model->linear_seek ? stroke * 3 : sqrt(stroke) * 15 / 8;
	return model->settle_seconds + (model->seek_seconds - model->settle_seconds) * share;
}

static double position_seconds(struct drive *drive, uint64_t offset)
{
	const struct drive_model *model = &drive->model;
	double revolution = revolution_seconds(model);
	if (revolution == 0 || model->always_seeks)
		return model->seek_seconds + revolution * dice_fraction(&drive->dice);
	uint64_t distance = max_u64(offset, drive->head) - min_u64(offset, drive->head);
	double passing = (double)distance / model->bytes_per_second;
	if (offset >= drive->head && passing < revolution)
		return passing; /* it is on this track, and comes by */
	return seek_seconds(model, distance) + revolution * dice_fraction(&drive->dice);
}

static struct transfer *transfer_of(struct list *link)
{
	return CONTAINER_OF(link, struct transfer, link);
}

/* The nearest ahead of the arm; unsigned distances wrap, so that the sweep starts over. */
static struct transfer *next_in_sweep(struct drive *drive)
{
	struct transfer *oldest = transfer_of(drive->waiting.next), *best = oldest;
	unsigned window = drive->overtaken < MOST_OVERTAKES ? ELEVATOR_WINDOW : 1;
	list_for_each(link, &drive->waiting) {
		if (!window--)
			break;
		if (transfer_of(link)->offset - drive->head < best->offset - drive->head)
			best = transfer_of(link);
	}
	drive->overtaken = best == oldest ? 0 : drive->overtaken + 1;
	return best;
}

static struct transfer *next_transfer(struct drive *drive)
{
	if (drive->running_count >= max_u64(drive->model.channels, 1))
		return NULL;
	if (!list_empty(&drive->waiting))
		return drive->model.elevator ? next_in_sweep(drive)
					     : transfer_of(drive->waiting.next);
	if (drive->running_count || list_empty(&drive->background))
		return NULL;
	return transfer_of(drive->background.next);
}

static event_handler finish;

static void start_transfers(struct drive *drive)
{
	double now = drive->timeline->now;
	for (struct transfer *transfer; (transfer = next_transfer(drive));) {
		list_remove(&transfer->link);
		list_append(&drive->running, &transfer->link);
		if (!drive->running_count++)
			drive->busy_since = now;
		transfer->started = now;
		double ready = now + position_seconds(drive, transfer->offset);
		drive->bus_free_at = fmax(ready, drive->bus_free_at) +
				     (double)transfer->bytes / drive->model.bytes_per_second;
		drive->head = transfer->offset + transfer->bytes;
		timeline_at(drive->timeline, drive->bus_free_at, finish, transfer);
	}
}

static void count_busy_time(struct drive *drive)
{
	if (drive->running_count)
		drive->counters.busy_seconds += drive->timeline->now - drive->busy_since;
	drive->busy_since = drive->timeline->now;
}

static void finish(void *context)
{
	struct transfer *transfer = context;
	struct drive *drive = transfer->drive;
	count_busy_time(drive);
	list_remove(&transfer->link);
	drive->running_count--;
	drive->foreground_count -= !transfer->background;
	drive->counters.transfers++;
	drive->counters.bytes += transfer->bytes;
	transfer->done(transfer);
	start_transfers(drive);
}

void drive_init(struct drive *drive, const struct drive_model *model, struct timeline *timeline,
		uint64_t seed)
{
	*drive =
		(struct drive){ .model = *model, .timeline = timeline, .dice = { scramble(seed) } };
	list_init(&drive->waiting);
	list_init(&drive->background);
	list_init(&drive->running);
}

void drive_submit(struct drive *drive, struct transfer *transfer)
{
	transfer->drive = drive;
	transfer->arrived = drive->timeline->now;
	list_append(transfer->background ? &drive->background : &drive->waiting, &transfer->link);
	drive->foreground_count += !transfer->background;
	drive->counters.longest_queue =
		max_u64(drive->counters.longest_queue, drive->foreground_count);
	start_transfers(drive);
}

struct drive_counters drive_take_counters(struct drive *drive)
{
	count_busy_time(drive);
	struct drive_counters counters = drive->counters;
	drive->counters = (struct drive_counters){ 0 };
	return counters;
}
