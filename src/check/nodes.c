/* Every copy of every node of the metadata tree. */
#include "checker.h"

#include <inttypes.h>

struct node_walk {
	struct checker *checker;
	uint64_t total, dead;
};

static void report_dead(struct checker *checker, const struct node_report *node)
{
	for (unsigned copy = 0; copy < node->copies && !checker->error; copy++) {
		unsigned disk = address_disk(node->addresses[copy]);
		if (disk_is_away(checker->pool, disk))
			checker->error = fail(checker->message, -ENXIO,
					      "part of the metadata can be read only from disk %u\n"
					      "connect that disk and check again",
					      disk);
	}
	problem(checker, 0, "no copy of the tree node at block %" PRIu64 " of disk %u is good",
		address_block(node->addresses[0]), address_disk(node->addresses[0]));
	give_up(checker, 0, "giving up the unreadable metadata from key %u:%" PRIu64 " on",
		node->first.space, node->first.object);
	succeeded(checker, meta_drop_node(checker->meta, node), "pass over a dead node");
}

static int visit_node(void *context, const struct node_report *node)
{
	struct node_walk *walk = context;
	struct checker *checker = walk->checker;
	progress(checker, ++checker->report->nodes, walk->total);
	if (node->dead) {
		walk->dead++;
		report_dead(checker, node);
		return checker->error;
	}
	for (unsigned copy = 0; copy < node->copies; copy++) {
		uint64_t address = node->addresses[copy];
		if (node->bad & 1U << copy && address_disk(address) < MAX_DISKS &&
		    disk_is_current(checker->pool, address_disk(address)))
			problem(checker, 0,
				"disk %u: the copy of a tree node at block %" PRIu64 " is bad",
				address_disk(address), address_block(address));
	}
	return checker->error;
}

void walk_nodes(struct checker *checker, enum walk_mode mode, node_visitor *visit, void *context)
{
	struct key cursor = { 0 };
	if (!checker->error)
		succeeded(checker,
			  meta_walk(checker->meta, mode, &cursor, UINT64_MAX, visit, context),
			  "walk the metadata tree");
}

static struct node_walk begin_walk(struct checker *checker, const char *stage)
{
	struct meta_status status;
	meta_status(checker->meta, &status);
	begin_stage(checker, stage);
	checker->report->nodes = 0;
	return (struct node_walk){ checker, status.tree_nodes, 0 };
}

void check_nodes(struct checker *checker)
{
	struct node_walk walk = begin_walk(checker, "tree nodes");
	walk_nodes(checker, WALK_VERIFY, visit_node, &walk);
	if (checker->report->nodes != walk.total && !walk.dead)
		problem(checker, 0,
			"the root counts %" PRIu64 " tree nodes, but there are %" PRIu64,
			walk.total, checker->report->nodes);
}

static int count_node(void *context, UNUSED const struct node_report *node)
{
	struct node_walk *walk = context;
	progress(walk->checker, ++walk->checker->report->nodes, walk->total);
	return 0;
}

void mend_nodes(struct checker *checker)
{
	struct node_walk walk = begin_walk(checker, "mending nodes");
	walk_nodes(checker, WALK_REPAIR, count_node, &walk);
}
