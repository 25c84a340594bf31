/* What a job is called: its work, the file or disk that it is for, and why. */
#include "internal.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static bool is_for_tree(const struct job *job)
{
	return job->subject && job->kind != JOB_REBALANCE;
}

/* A long path loses its start, at the boundary of a character. */
static void name_path(struct job *job)
{
	enum { MOST_BYTES = 120 };
	char *path = NULL;
	if (job->subject == ROOT_INODE) {
		snprintf(job->about, sizeof(job->about), "all files");
	} else if (fs_path(job->reorg->fs, job->subject, &path)) {
		snprintf(job->about, sizeof(job->about), "inode %" PRIu64, job->subject);
	} else {
		const char *tail = path + strlen(path) - min_u64(strlen(path), MOST_BYTES);
		while (tail > path && (*tail & 0xc0) == 0x80)
			tail++;
		snprintf(job->about, sizeof(job->about), "%s%s", tail > path ? "..." : "", tail);
	}
	free(path);
}

/* The settings that the files are to follow. */
static void name_aim(struct job *job)
{
	struct settings hints;
	char aim[SETTINGS_TEXT_BYTES];
	if (fs_hints(job->reorg->fs, job->subject, NULL, &hints))
		return;
	hints.values[SET_COPIES] = settings_get(&hints, SET_COPIES);
	hints.given &= 1ULL << SET_TIER | 1ULL << SET_MTTDL;
	hints.given |= 1ULL << SET_COPIES;
	settings_format(&hints, aim);
	size_t used = strlen(job->about);
	snprintf(job->about + used, sizeof(job->about) - used, " to %.64s%s", aim,
		 job->flags & JOB_ONLY_RAISES ? ", after a move or a link" : "");
}

void job_name(struct job *job)
{
	if (is_for_tree(job))
		name_path(job);
	if (job->kind == JOB_CONVERT)
		name_aim(job);
}

void job_title(const struct job *job, char *text, size_t room)
{
	static const char *const by[] = { "space", "heat", "sort partition" };
	const char *name = kind_name(job);
	if (job->kind == JOB_REBALANCE)
		snprintf(text, room, "%s by %s", name, by[job->subject % COUNT_OF(by)]);
	else if (job->kind == JOB_REPLACE)
		snprintf(text, room, "%s disk %d by disk %d", name, job->disk, job->new_disk);
	else if (job->kind == JOB_ADD)
		snprintf(text, room, "%s disk %d", name, job->new_disk);
	else if (is_for_tree(job))
		snprintf(text, room, "%s %s", name, job->about);
	else if (job->kind == JOB_CATCH_UP)
		snprintf(text, room, "%s disk %d, which missed writes", name, job->disk);
	else if (job->disk != ALL_DISKS)
		snprintf(text, room, "%s disk %d", name, job->disk);
	else if (job->kind == JOB_REBUILD)
		snprintf(text, room, "%s what missing and failed disks held", name);
	else
		snprintf(text, room, "%s", name);
}
