/* The table of papers, and running one over several seeds. */
#include "papers.h"

#include <strings.h>

static const struct paper *const PAPERS[] = { &PAPER_FIVE, &PAPER_ORE, &PAPER_LEE, &PAPER_SELTZER,
					      &PAPER_BORGWARDT };

const struct paper *paper_find(const char *name)
{
	for (size_t i = 0; i < COUNT_OF(PAPERS); i++)
		if (!strcasecmp(name, PAPERS[i]->name))
			return PAPERS[i];
	return NULL;
}

int paper_run(const struct paper *paper, uint64_t seed, bool quick, struct findings *findings)
{
	*findings = (struct findings){ .paper = paper,
				       .seeds = quick ? paper->quick_seeds : paper->seeds };
	for (size_t i = 0; i < paper->figure_count; i++)
		findings->figures[i].shape = &paper->figures[i];
	struct dice seeds = { scramble(seed) };
	int code = 0;
	for (unsigned i = 0; !code && i < findings->seeds; i++)
		code = paper->trial(findings, dice_roll(&seeds), quick);
	return code;
}

bool claim_holds(const struct claim *claim, const struct tally *measured)
{
	return measured->count && measured->mean >= claim->low && measured->mean <= claim->high;
}

struct utilisation take_utilisation(struct sim_array *sim, double start)
{
	struct utilisation all = { .least = 1 };
	for (unsigned disk = 0; disk < sim->drive_count; disk++) {
		struct drive_counters counters = drive_take_counters(&sim->drives[disk]);
		double busy = counters.busy_seconds / (sim->timeline.now - start);
		tally_add(&all.tally, busy);
		all.least = fmin(all.least, busy);
		all.most = fmax(all.most, busy);
		all.longest_queue = max_u64(all.longest_queue, counters.longest_queue);
	}
	return all;
}
