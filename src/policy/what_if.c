/*
 * The cost and the benefit of a move (ORE, section 5.3). A fragment's requests take their service
 * time, wait for the load that they meet, and make that load wait. OVERLAP tells how much of each
 * disk's load they meet; without it they are taken to arrive at random.
 */
#include "board.h"

#include <math.h>

/* OVERLAP counts where it is this many standard deviations away from chance. */
#define SIGNIFICANCE 5
/* Requests in one long queue overlap for that reason alone, which skews shares by up to this. */
#define QUEUE_BIAS 0.2

static double mean_request_bytes(struct load load)
{
	return load.accesses > 0 ? load.bytes / load.accesses : 0;
}

/* Heat that came with a move still has the service time of its old disk, so the model tells it. */
struct load load_at(const struct board *board, struct load load, unsigned disk)
{
	load.service = load.accesses *
		       service_seconds(&board->disks[disk].speed, mean_request_bytes(load));
	return load;
}

/*
 * Random arrivals at a lightly used disk give about 1. Bursts and overload give more, and so does a
 * load that began too lately to have filled the survey's memory.
 */
double measure_burstiness(const struct board *board)
{
	double waiting = 0, squares = 0, lately = 0;
	for (unsigned i = 0; i < board->usable.count; i++) {
		unsigned disk = board->usable.ids[i];
		double busy = board->disks[disk].load.service;
		waiting += board->view->survey->disks[disk].waiting;
		lately += busy * load_at(board, board->array->disks[disk].load, disk).service;
		squares += busy * busy;
	}
	return squares > 0 ? fmax(fmax(waiting, lately) / squares, 1) : 1;
}

/* Shares the load on one kind of disk out as the fragment's overlaps with that kind are. */
static void heed_overlap(const struct board *board, struct load load, const struct disk_list *kind,
			 const double *overlaps, double *met)
{
	double all_overlaps = 0, all_met = 0;
	for (unsigned i = 0; i < kind->count; i++) {
		all_overlaps += overlaps[kind->ids[i]];
		all_met += met[kind->ids[i]];
	}
	if (all_overlaps <= 0 || all_met <= 0 || load.service <= 0)
		return;
	double samples = fmin(all_overlaps / load.service, 1) * load.accesses *
			 board->view->survey->memory_seconds;
	for (unsigned i = 0; i < kind->count; i++) {
		unsigned disk = kind->ids[i];
		double by_chance = met[disk] / all_met;
		double excess = overlaps[disk] / all_overlaps - by_chance;
		double noise =
			QUEUE_BIAS + SIGNIFICANCE * sqrt(by_chance * (1 - by_chance) / samples);
		met[disk] += all_met * copysign(fmax(fabs(excess) - noise, 0), excess);
	}
}

void weigh(const struct board *board, const struct fragment *fragment, struct burden *burdens)
{
	double met[MAX_DISKS], overlaps[MAX_DISKS];
	for (unsigned i = 0; i < board->usable.count; i++) {
		unsigned disk = board->usable.ids[i];
		burdens[disk].service = load_at(board, fragment->view.load, disk).service;
		double own = disk == fragment->disk ? burdens[disk].service : 0;
		met[disk] = fmax(board->disks[disk].load.service - own, 0);
		overlaps[disk] = 0;
	}
	for (size_t i = 0; i < fragment->partner_count; i++)
		overlaps[fragment->partners[i].fragment->disk] += fragment->partners[i].waiting;
	for (unsigned rank = 0; fragment->partner_count && rank < board->kinds; rank++) {
		struct disk_list kind;
		disks_of_kind(board, rank, &kind);
		heed_overlap(board, load_at(board, fragment->view.load, fragment->disk), &kind,
			     overlaps, met);
	}
	for (unsigned i = 0; i < board->usable.count; i++) {
		struct burden *burden = &burdens[board->usable.ids[i]];
		burden->waiting = board->burstiness * burden->service *
				  (2 * met[board->usable.ids[i]] + burden->service);
	}
}

double benefit_ms(const struct board *board, struct burden before, struct burden after)
{
	double saved = before.service + before.waiting - after.service - after.waiting;
	return 1000 * saved * board->view->survey->memory_seconds;
}

double copy_ms(const struct board *board, const struct fragment *fragment, unsigned disk)
{
	return 1000 *
	       service_seconds(&board->disks[disk].speed, bytes_in(board->array, fragment->blocks));
}

double net_benefit_ms(const struct board *board, const struct fragment *fragment, unsigned disk)
{
	struct burden burdens[MAX_DISKS];
	weigh(board, fragment, burdens);
	return benefit_ms(board, burdens[fragment->disk], burdens[disk]) -
	       copy_ms(board, fragment, fragment->disk) - copy_ms(board, fragment, disk);
}

double bandwidth(const struct board *board, unsigned disk)
{
	struct load all = { 0 };
	for (unsigned i = 0; i < board->usable.count; i++)
		load_add(&all, &board->view->survey->disks[board->usable.ids[i]].load, 1);
	double bytes = fmax(mean_request_bytes(all), board->array->block_bytes);
	return bytes / service_seconds(&board->disks[disk].speed, bytes);
}

double net_since(const struct board *board, size_t first_move)
{
	double net = 0;
	for (size_t i = first_move; i < board->plan->moves.count; i++)
		net += board->plan->moves.at[i].benefit_ms - board->plan->moves.at[i].cost_ms;
	return net;
}
