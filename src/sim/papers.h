/*
 * What the papers' experiments share.
 *
 * Tolerances follow these rules, and are set before an experiment is first run:
 *  - a ratio or a spread: its distance from no effect is within a factor of two of the paper's;
 *  - a percentage: within 10 points, or within a factor of two if that is narrower;
 *  - a bound that the paper states: that bound;
 *  - a direction alone: any margin that is more than rounding;
 *  - `auto`: at most 3 % behind the best of the paper's algorithms.
 * Where a paper leaves a parameter out, its file says what was assumed.
 */
#ifndef SIM_PAPERS_H
#define SIM_PAPERS_H

#include "array.h"

#include <math.h>
#include <stdlib.h>

extern const struct paper PAPER_FIVE, PAPER_ORE, PAPER_LEE, PAPER_SELTZER, PAPER_BORGWARDT;

/* What a paper says, and the tolerance. */
#define ABOUT(figure, least, most) .paper = (figure), .low = (least), .high = (most)
#define OVER(bound, least) ABOUT(bound, least, INFINITY), .side = '>'
#define UNDER(bound, most) ABOUT(bound, 0, most), .side = '<'
#define NO_SLOWER_THAN_BEST UNDER(1, 1.03), .ratio = true
#define AS_FAST_AS_BEST OVER(1, 0.97), .ratio = true

/* One seed's value: against one of several policies, alone, and with the claim's change. */
void measure_against(struct findings *findings, unsigned claim, unsigned rival, double value);

static inline void measure(struct findings *findings, unsigned claim, double value)
{
	measure_against(findings, claim, 0, value);
}

void measure_changed(struct findings *findings, unsigned claim, double value);

static inline void plot(struct findings *findings, unsigned figure, unsigned row, unsigned column,
			double value)
{
	tally_add(&findings->figures[figure].cells[row][column], value);
}

static inline double percent_below(double value, double reference)
{
	return reference > 0 ? 100 * (1 - value / reference) : 0;
}

/* How busy each disk has been since time `start`, and its counters' fresh start. */
struct utilisation {
	struct tally tally;
	double least, most;
	uint64_t longest_queue;
};
struct utilisation take_utilisation(struct sim_array *sim, double start);

/* Lee's example 1: the mean response, with the two classes mixed on both disks or kept apart. */
int lee_example(bool separated, uint64_t seed, unsigned requests, double *seconds);

#endif
