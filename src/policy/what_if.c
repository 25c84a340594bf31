/*
 * The cost and the benefit of a move (ORE, section 5.3). A fragment's requests take their service
 * time, wait for the load that they meet, and make that load wait. OVERLAP tells how much of each
 * disk's load they meet; without it they are taken to arrive at random.
 */
#include "planner.h"

#include <math.h>

/* OVERLAP counts where it is this many standard deviations away from chance. */
#define SIGNIFICANCE 5
/* Requests in one long queue overlap for that reason alone, which skews shares by up to this. */
#define QUEUE_BIAS 0.2
/* A disk that is busy for less of the time than this has less than one request in its queue. */
#define QUEUEING 0.5

static double mean_request_bytes(struct load load)
{
	return load.accesses > 0 ? load.bytes / load.accesses : 0;
}

/* Heat that came with a move still has the service time of its old disk, so the model tells it. */
struct load load_at(const struct planner *planner, struct load load, unsigned disk)
{
	load.service = load.accesses *
		       service_seconds(&planner->disks[disk].speed, mean_request_bytes(load));
	return load;
}

/*
 * Random arrivals at a lightly used disk give about 1. Bursts and overload give more, and so does a
 * load that began too lately to have filled the survey's memory.
 */
double measure_burstiness(const struct planner *planner)
{
	double waiting = 0, squares = 0, lately = 0;
	for (unsigned i = 0; i < planner->usable.count; i++) {
		unsigned disk = planner->usable.ids[i];
		double busy = planner->disks[disk].load.service;
		waiting += planner->view->survey->disks[disk].waiting;
		lately += busy * load_at(planner, planner->array->disks[disk].load, disk).service;
		squares += busy * busy;
	}
	return squares > 0 ? fmax(fmax(waiting, lately) / squares, 1) : 1;
}

/* Shares the load on one kind of disk out as the fragment's overlaps with that kind are. */
static void heed_overlap(const struct planner *planner, struct load load,
			 const struct disk_list *kind, const double *overlaps, double *met)
{
	double all_overlaps = 0, all_met = 0, busiest = 0;
	for (unsigned i = 0; i < kind->count; i++) {
		busiest = fmax(busiest, fmax(met[kind->ids[i]],
					     planner->array->disks[kind->ids[i]].load.service));
		all_overlaps += overlaps[kind->ids[i]];
		all_met += met[kind->ids[i]];
	}
	if (all_overlaps <= 0 || all_met <= 0 || load.service <= 0)
		return;
	double samples = fmin(all_overlaps / load.service, 1) * load.accesses *
			 planner->view->survey->memory_seconds;
	for (unsigned i = 0; i < kind->count; i++) {
		unsigned disk = kind->ids[i];
		double by_chance = met[disk] / all_met;
		double excess = overlaps[disk] / all_overlaps - by_chance;
		double noise = QUEUE_BIAS * fmin(busiest / QUEUEING, 1) +
			       SIGNIFICANCE * sqrt(by_chance * (1 - by_chance) / samples);
		met[disk] += all_met * copysign(fmax(fabs(excess) - noise, 0), excess);
	}
}

void estimate_delays(const struct planner *planner, const struct fragment *fragment,
		     struct delay *delays)
{
	double met[MAX_DISKS], overlaps[MAX_DISKS];
	for (unsigned i = 0; i < planner->usable.count; i++) {
		unsigned disk = planner->usable.ids[i];
		delays[disk].service = load_at(planner, fragment->view.load, disk).service;
		double own = disk == fragment->disk ? delays[disk].service : 0;
		met[disk] = fmax(planner->disks[disk].load.service - own, 0);
		overlaps[disk] = 0;
	}
	for (size_t i = 0; i < fragment->partner_count; i++)
		overlaps[fragment->partners[i].fragment->disk] += fragment->partners[i].waiting;
	for (unsigned rank = 0; fragment->partner_count && rank < planner->kinds; rank++) {
		struct disk_list kind;
		disks_of_kind(planner, rank, &kind);
		heed_overlap(planner, load_at(planner, fragment->view.load, fragment->disk), &kind,
			     overlaps, met);
	}
	for (unsigned i = 0; i < planner->usable.count; i++) {
		struct delay *delay = &delays[planner->usable.ids[i]];
		delay->waiting = planner->burstiness * delay->service *
				 (2 * met[planner->usable.ids[i]] + delay->service);
	}
}

double benefit_ms(const struct planner *planner, struct delay before, struct delay after)
{
	double saved = before.service + before.waiting - after.service - after.waiting;
	return 1000 * saved * planner->view->survey->memory_seconds;
}

double copy_ms(const struct planner *planner, const struct fragment *fragment, unsigned disk)
{
	return 1000 * service_seconds(&planner->disks[disk].speed,
				      bytes_in(planner->array, fragment->blocks));
}

double net_benefit_ms(const struct planner *planner, const struct fragment *fragment, unsigned disk)
{
	struct delay delays[MAX_DISKS];
	estimate_delays(planner, fragment, delays);
	return benefit_ms(planner, delays[fragment->disk], delays[disk]) -
	       copy_ms(planner, fragment, fragment->disk) - copy_ms(planner, fragment, disk);
}

double bandwidth(const struct planner *planner, unsigned disk)
{
	struct load all = { 0 };
	for (unsigned i = 0; i < planner->usable.count; i++)
		load_add(&all, &planner->view->survey->disks[planner->usable.ids[i]].load, 1);
	double bytes = fmax(mean_request_bytes(all), planner->array->block_bytes);
	return bytes / service_seconds(&planner->disks[disk].speed, bytes);
}

double net_since(const struct planner *planner, size_t first_move)
{
	double net = 0;
	for (size_t i = first_move; i < planner->plan->moves.count; i++)
		net += planner->plan->moves.at[i].benefit_ms - planner->plan->moves.at[i].cost_ms;
	return net;
}
