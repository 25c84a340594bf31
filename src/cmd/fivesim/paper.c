/* fivesim paper: runs a paper's experiments, and prints our figures beside its own. */
#include "fivesim.h"

#include <limits.h>
#include <math.h>
#include <string.h>
#include <sys/stat.h>

static struct number_text with_interval(const struct tally *tally)
{
	struct number_text result = { "" };
	if (tally_interval(tally) > 0)
		snprintf(result.text, sizeof(result.text), "%.20s +- %.20s",
			 number(tally->mean).text, number(tally_interval(tally)).text);
	else if (tally->count)
		result = number(tally->mean);
	return result;
}

static struct number_text tolerance(const struct claim *claim)
{
	struct number_text result;
	if (isinf(claim->high))
		snprintf(result.text, sizeof(result.text), "from %.3g", claim->low);
	else
		snprintf(result.text, sizeof(result.text), "%.3g to %.3g", claim->low, claim->high);
	return result;
}

static const char *const VERDICTS[] = {
	[VERDICT_HOLDS] = "yes",     [VERDICT_EXPLAINED] = "explained",
	[VERDICT_FITTED] = "fitted", [VERDICT_UNDECIDED] = "undecided",
	[VERDICT_MISSES] = "no",
};

static struct number_text with_bounds(struct estimate estimate)
{
	struct number_text result = { "" };
	if (estimate.high > estimate.low)
		snprintf(result.text, sizeof(result.text), "%.12s (%.12s to %.12s)",
			 number(estimate.value).text, number(estimate.low).text,
			 number(estimate.high).text);
	else if (estimate.count)
		result = number(estimate.value);
	return result;
}

static void print_cause(const struct claim *claim, struct judgement judged)
{
	if (judged.verdict == VERDICT_HOLDS || (!judged.changed.count && !claim->remark))
		return;
	printf("\n%s\n", claim->text);
	if (judged.changed.count)
		printf("  With %s: %s.\n", claim->change, with_bounds(judged.changed).text);
	if (claim->remark)
		printf("  Note: %s.\n", claim->remark);
}

static void print_claims(const struct findings *findings)
{
	const struct paper *paper = findings->paper;
	struct libscols_table *table = table_start("CLAIM\t>PAPER\t>OURS\t>TOLERANCE\tHOLDS");
	for (size_t i = 0; i < paper->claim_count; i++) {
		const struct claim *claim = &paper->claims[i];
		struct judgement judged = claim_judge(findings, i);
		table_row(table, "%s\t%.*s%g\t%s\t%s\t%s", claim->text, claim->side ? 2 : 0,
			  claim->side == '<' ? "< " : "> ", claim->paper,
			  with_bounds(judged.measured).text, tolerance(claim).text,
			  VERDICTS[judged.verdict]);
	}
	table_end(table);
	for (size_t i = 0; i < paper->claim_count; i++)
		print_cause(&paper->claims[i], claim_judge(findings, i));
}

static void append_cell(char *row, size_t room, const char *mark, const char *cell)
{
	snprintf(row + strlen(row), room - strlen(row), "\t%s%s", mark, cell);
}

/* A quick run leaves out the sweeps. */
static bool was_measured(const struct figure *figure)
{
	for (unsigned row = 0; figure->shape->rows[row]; row++)
		if (figure->cells[row][0].count)
			return true;
	return false;
}

static void print_figure(const struct figure *figure)
{
	const struct figure_shape *shape = figure->shape;
	char text[1024];
	if (!was_measured(figure))
		return;
	printf(*shape->y_label ? "\n%s (%s)\n" : "\n%s%s\n", shape->title, shape->y_label);
	snprintf(text, sizeof(text), "%s", shape->x_label);
	for (unsigned column = 0; shape->columns[column]; column++)
		append_cell(text, sizeof(text), ">", shape->columns[column]);
	struct libscols_table *table = table_start(text);
	for (unsigned row = 0; shape->rows[row]; row++) {
		snprintf(text, sizeof(text), "%s", shape->rows[row]);
		for (unsigned column = 0; shape->columns[column]; column++)
			append_cell(text, sizeof(text), "",
				    with_interval(&figure->cells[row][column]).text);
		if (figure->cells[row][0].count)
			table_row(table, "%s", text);
	}
	table_end(table);
}

static void figure_json(const struct figure *figure, json_object *object)
{
	const struct figure_shape *shape = figure->shape;
	put_text(object, "name", shape->name);
	put_text(object, "title", shape->title);
	json_object *cells = put_array(object, "cells");
	for (unsigned row = 0; shape->rows[row]; row++) {
		for (unsigned column = 0; shape->columns[column]; column++) {
			if (!figure->cells[row][column].count)
				continue;
			json_object *cell = append_object(cells);
			put_text(cell, "row", shape->rows[row]);
			put_text(cell, "column", shape->columns[column]);
			put_number(cell, "measured", figure->cells[row][column].mean);
			put_number(cell, "interval", tally_interval(&figure->cells[row][column]));
		}
	}
}

static void claim_json(const struct claim *claim, struct judgement judged, json_object *object)
{
	bool holds = judged.verdict == VERDICT_HOLDS;
	put_text(object, "claim", claim->text);
	put_number(object, "paper", claim->paper);
	put_number(object, "measured", judged.measured.value);
	put_number(object, "interval", (judged.measured.high - judged.measured.low) / 2);
	put_number(object, "low", claim->low);
	put_number(object, "high", claim->high);
	put_flag(object, "holds", holds);
	put_text(object, "verdict", VERDICTS[judged.verdict]);
	if (!holds && (claim->remark || claim->change))
		put_text(object, "reason", claim->remark ? claim->remark : claim->change);
	if (!judged.changed.count)
		return;
	put_text(object, "change", claim->change);
	put_number(object, "changed", judged.changed.value);
	put_number(object, "changed_interval", (judged.changed.high - judged.changed.low) / 2);
}

static void print_json(const struct findings *findings)
{
	const struct paper *paper = findings->paper;
	json_object *root = json_start();
	put_text(root, "name", paper->name);
	put_count(root, "seeds", findings->seeds);
	json_object *claims = put_array(root, "claims"), *figures = put_array(root, "figures");
	for (size_t i = 0; i < paper->claim_count; i++)
		claim_json(&paper->claims[i], claim_judge(findings, i), append_object(claims));
	for (size_t i = 0; i < paper->figure_count; i++)
		figure_json(&findings->figures[i], append_object(figures));
	json_end(root);
}

static int cannot_write(const char *path, struct error *error)
{
	return fail(error, -errno, "%s: %s\ngive --svg a directory that you can write to", path,
		    strerror(errno));
}

static int save_chart(const struct figure *figure, const char *directory, struct error *error)
{
	char path[PATH_MAX];
	snprintf(path, sizeof(path), "%s/%s.svg", directory, figure->shape->name);
	FILE *svg = fopen(path, "we");
	if (!svg)
		return cannot_write(path, error);
	figure_draw(figure, svg);
	bool failed = ferror(svg);
	return fclose(svg) || failed ? cannot_write(path, error) : 0;
}

static int make_directories(const char *directory, struct error *error)
{
	char path[PATH_MAX];
	snprintf(path, sizeof(path), "%s/", directory);
	for (char *slash = path; (slash = strchr(slash + 1, '/'));) {
		*slash = 0;
		if (mkdir(path, 0777) && errno != EEXIST)
			return cannot_write(path, error);
		*slash = '/';
	}
	return 0;
}

int command_paper(const struct options *options, struct error *error)
{
	static struct findings findings;
	const struct paper *paper = paper_find(options->subject);
	if (!paper)
		return fail(error, -EINVAL,
			    "there is no paper \"%s\"\nchoose five, ore, lee, seltzer or borgwardt",
			    options->subject);
	int code = options->svg_directory ? make_directories(options->svg_directory, error) : 0;
	if (code)
		return code;
	static struct paper chosen; /* the findings refer to it */
	chosen = *paper;
	if (options->runs)
		chosen.seeds = chosen.quick_seeds = options->runs;
	code = paper_run(&chosen, options->scenario.seed, options->quick, &findings);
	if (code)
		return fail(error, code, "the experiment failed: %s", strerror(-code));
	if (options->json) {
		print_json(&findings);
	} else {
		printf("%s\nMeans over up to %u seeds, with 95 %% confidence intervals.%s\n\n",
		       paper->title, findings.seeds,
		       options->quick ? " A quick run is only a rough guide." : "");
		print_claims(&findings);
		for (size_t i = 0; i < paper->figure_count; i++)
			print_figure(&findings.figures[i]);
	}
	for (size_t i = 0; options->svg_directory && !code && i < paper->figure_count; i++)
		if (paper->figures[i].kind != FIGURE_TABLE)
			code = save_chart(&findings.figures[i], options->svg_directory, error);
	return code;
}
