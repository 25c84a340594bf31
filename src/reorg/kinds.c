/* The table of jobs. The rest of reorg knows a kind of job only through its row. */
#include "internal.h"

const struct job_kind_row JOB_TABLE[JOB_KINDS] = {
	[JOB_COOL] = { "cool", &cool_job },
	[JOB_COMPACT] = { "compact", &compact_job },
	[JOB_REBALANCE] = { "rebalance", &rebalance_job },
	[JOB_RESTRIPE] = { "restripe", &restripe_job },
	[JOB_SCRUB] = { "scrub", &scrub_job },
	[JOB_ADD] = { "add", &add_job },
	[JOB_REMOVE] = { "remove", &remove_job },
	[JOB_REPLACE] = { "replace", &replace_job },
	[JOB_GROW] = { "grow", &grow_job },
	[JOB_CONVERT] = { "convert", &convert_job },
	[JOB_REBUILD] = { "rebuild", &rebuild_job },
	[JOB_CATCH_UP] = { "catch-up", &catch_up_job },
	[JOB_SCRUB_TREE] = { "scrub", &scrub_tree_job },
};

const char *job_kind_name(enum job_kind kind)
{
	return kind >= JOB_COOL && kind < JOB_KINDS ? JOB_TABLE[kind].name : "unknown";
}
