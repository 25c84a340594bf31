/* The order of an extraction: the metadata, then whole files, then what is left of the others. */
#include "extraction.h"

#include <stdlib.h>

static void tell_salvage(void *context, const char *text)
{
	tell_loss(context, NULL, "%s", text);
}

static void pass_progress(void *context, const char *stage, double fraction)
{
	const struct check_options *options = &((struct extraction *)context)->options->check;
	if (options->progress)
		options->progress(options->context, stage, fraction);
}

/* The target is opened first, because the search for lost metadata can take hours. */
static int prepare(void *context, struct pool *pool, struct meta *meta, struct error *error)
{
	struct extraction *extraction = context;
	struct check_options options = { .memory_bytes = extraction->options->check.memory_bytes,
					 .context = extraction,
					 .repair = tell_salvage,
					 .progress = pass_progress };
	int result = target_open(extraction, pool_uuid(pool));
	return result ? result
		      : salvage_in_memory(pool, meta, &options, &extraction->salvage, error);
}

int extract_array(struct device **devices, unsigned count, const struct extract_options *options,
		  struct extract_report *report, struct error *error)
{
	*report = (struct extract_report){ 0 };
	struct extraction *extraction = mem_zalloc(sizeof(*extraction));
	if (!extraction)
		return fail(error, -ENOMEM, "out of memory");
	extraction->options = options;
	extraction->report = report;
	extraction->message = error;
	extraction->target = extraction->work = extraction->staged = extraction->partial = -1;
	struct fs_options open = { .read_only = true,
				   .degraded = true,
				   .threads = options->threads,
				   .salvage = prepare,
				   .salvage_context = extraction };
	extraction->error = fs_open(devices, count, &open, &extraction->fs, error);
	if (!extraction->error)
		extraction->error = check_path(extraction);
	if (!extraction->error) {
		report->metadata_lost = extraction->salvage.lossy;
		extract_tree(extraction);
		take_steps(extraction);
		copy_broken_files(extraction);
	}
	target_close(extraction);
	if (extraction->fs)
		fs_close(extraction->fs);
	int result = extraction->error;
	free(extraction->salvage.doubted.at);
	free(extraction);
	return result;
}
