/*
 * A block is listed as damaged once a few seconds of reading have not brought it, and errors can
 * last longer than that. So listed blocks are read again, a few times, at growing intervals.
 */
#include "internal.h"

static const uint64_t FIRST_PAUSE = 60 * SECOND;
/* The last round comes after 85 minutes. A round ends early where the damage proves to be real. */
enum { ROUNDS = 4, MOST_IN_VAIN = 16 };

static uint64_t next_round(const struct job *job)
{
	return job->rounds < ROUNDS ? clock_now() + (FIRST_PAUSE << 2 * job->rounds) : NEVER;
}

/* cursor.note has the count of the disks' errors that the last round has left. */
static void recheck_review(struct job *job)
{
	struct reorg *reorg = job->reorg;
	if (!reorg->damage_known) {
		job->due = NEVER;
		job->rounds = 0;
	} else if (job->due == NEVER) {
		job->rounds = job->cursor.note == reorg->errors_seen ? job->rounds : 0;
		job->due = next_round(job);
	}
}

/* cursor.major counts the pieces that were read in vain. */
static int recheck_step(struct job *job)
{
	struct verify_result result = { 0 };
	int more = fs_recheck_damage(job->reorg->fs, &job->metadata_cursor, &result);
	job->cursor.major += result.lost > 0;
	if (more == STEP_MORE && job->cursor.major < MOST_IN_VAIN)
		return STEP_MORE;
	flush_repairs(job->reorg);
	review_errors(job->reorg);
	job_enter(job, 0);
	job->cursor.note = job->reorg->errors_seen;
	job->rounds++;
	return STEP_DONE;
}

const struct job_type recheck_work = { .step = recheck_step, .review = recheck_review };
