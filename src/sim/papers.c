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
	for (; !code && findings->seeds_done < findings->seeds; findings->seeds_done++)
		code = paper->trial(findings, dice_roll(&seeds), quick);
	return code;
}

/* ---- claims ---- */

static void add_sample(const struct claim *claim, struct tally *tally, double value)
{
	tally_add(tally, claim->ratio ? log(value) : value);
}

void measure_against(struct findings *findings, unsigned claim, unsigned rival, double value)
{
	add_sample(&findings->paper->claims[claim], &findings->measured[claim][rival], value);
}

void measure_changed(struct findings *findings, unsigned claim, double value)
{
	add_sample(&findings->paper->claims[claim], &findings->changed[claim], value);
}

static struct estimate estimate_of(const struct claim *claim, const struct tally *tally)
{
	double mean = tally->mean, half = tally_interval(tally);
	if (claim->ratio)
		return (struct estimate){ tally->count, exp(mean), exp(mean - half),
					  exp(mean + half) };
	return (struct estimate){ tally->count, mean, mean - half, mean + half };
}

/* By its mean over the seeds: the best of each seed would be an oracle, and no policy. */
static const struct tally *hardest_rival(const struct claim *claim, const struct tally *rivals)
{
	const struct tally *hardest = rivals;
	for (const struct tally *each = rivals; each < rivals + MAX_RIVALS; each++)
		if (each->count &&
		    (!hardest->count || (claim->side == '<' ? each->mean > hardest->mean
							    : each->mean < hardest->mean)))
			hardest = each;
	return hardest;
}

static enum verdict verdict_of(const struct claim *claim, struct estimate ours)
{
	bool inside = ours.low >= claim->low && ours.high <= claim->high;
	bool outside = ours.high < claim->low || ours.low > claim->high;
	if (!inside && !outside && ours.high - ours.low >= fabs(ours.value))
		return VERDICT_UNDECIDED;
	bool holds = ours.count && ours.value >= claim->low && ours.value <= claim->high;
	return holds ? VERDICT_HOLDS : VERDICT_MISSES;
}

struct judgement claim_judge(const struct findings *findings, size_t index)
{
	const struct claim *claim = &findings->paper->claims[index];
	struct judgement result = {
		.measured = estimate_of(claim, hardest_rival(claim, findings->measured[index])),
		.changed = estimate_of(claim, &findings->changed[index]),
	};
	result.verdict = verdict_of(claim, result.measured);
	if (result.verdict == VERDICT_HOLDS && claim->fitted)
		result.verdict = VERDICT_FITTED;
	if (result.verdict == VERDICT_MISSES && verdict_of(claim, result.changed) == VERDICT_HOLDS)
		result.verdict = VERDICT_EXPLAINED;
	return result;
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
