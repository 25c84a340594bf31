/* How far a check is, and whether it can go on. */
#include "checker.h"

void progress(struct checker *checker, uint64_t done, uint64_t total)
{
	const struct check_options *options = checker->options;
	if (options->progress)
		options->progress(options->context, checker->stage,
				  done < total ? (double)done / (double)total : 1);
}

void begin_stage(struct checker *checker, const char *stage)
{
	checker->stage = stage;
	progress(checker, 0, 1);
}

bool succeeded(struct checker *checker, int result, const char *doing)
{
	if (result < 0 && !checker->error)
		checker->error =
			fail(checker->message, result, "cannot %s: %s", doing, strerror(-result));
	return !checker->error;
}
