/* Every copy of every node of the metadata tree. */
#include "checker.h"

#include <inttypes.h>

struct node_walk {
	struct checker *checker;
	uint64_t total, dead, dead_inner;
};

/* What a missing disk may still hold is given up only on request. */
static void ask_for_disk(struct checker *checker, unsigned disk)
{
	if (checker->error || checker->options->accepts_loss || !disk_is_away(checker->pool, disk))
		return;
	checker->report->needed_disk = (int)disk;
	checker->error = fail(checker->message, -ENXIO,
			      "part of the metadata can be read only from disk %u\n"
			      "connect that disk and check again",
			      disk);
}

/* Free space and back references follow from the rest. */
static bool holds_only_derived(const struct node_report *node)
{
	return node->first.space >= SPACE_DISKS && node->last.space <= SPACE_OWNERS;
}

static void report_dead(struct checker *checker, const struct node_report *node)
{
	for (unsigned copy = 0; copy < node->copies && !holds_only_derived(node); copy++)
		ask_for_disk(checker, address_disk(node->addresses[copy]));
	problem(checker, 0, "no copy of the tree node at block %" PRIu64 " of disk %u is good",
		address_block(node->addresses[0]), address_disk(node->addresses[0]));
	if (!holds_only_derived(node))
		give_up(checker, 0, "giving up the tree %s at block %" PRIu64 " of disk %u",
			node->level ? "node" : "leaf", address_block(node->addresses[0]),
			address_disk(node->addresses[0]));
	succeeded(checker, meta_drop_node(checker->meta, node), "pass over a dead node");
}

static void show_search(void *context, double fraction)
{
	enum { STEPS = 1000000 };
	progress(context, (uint64_t)(fraction * STEPS), STEPS);
}

static void graft_leaves(struct checker *checker, uint64_t unseen_nodes)
{
	const struct found_leaves *found = &checker->found;
	if (!checker->searched && !checker->error) {
		begin_stage(checker, "searching for leaves");
		checker->searched = succeeded(
			checker,
			meta_find_leaves(checker->meta, show_search, checker, &checker->found),
			"search the disks for leaves");
	}
	if (checker->error ||
	    !succeeded(checker, meta_graft_leaves(checker->meta, found), "take the leaves back"))
		return;
	uint64_t missing =
		unseen_nodes - min_u64(unseen_nodes, found->leaves.count + found->inner_nodes);
	checker->missing_nodes += missing;
	checker->found_in_doubt |= missing > 0;
	checker->report->nodes += found->leaves.count;
	for (unsigned disk = 0; missing && disk < MAX_DISKS; disk++)
		ask_for_disk(checker, disk);
	announce(checker, 0,
		 "found %zu leaves below the dead nodes; %" PRIu64 " other nodes are gone",
		 found->leaves.count, missing);
}

static int visit_node(void *context, const struct node_report *node)
{
	struct node_walk *walk = context;
	struct checker *checker = walk->checker;
	progress(checker, ++checker->report->nodes, walk->total);
	if (node->dead) {
		walk->dead++;
		walk->dead_inner += node->level > 0;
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
	return (struct node_walk){ checker, .total = status.tree_nodes };
}

void check_nodes(struct checker *checker)
{
	struct node_walk walk = begin_walk(checker, "tree nodes");
	walk_nodes(checker, WALK_VERIFY, visit_node, &walk);
	if (checker->report->nodes != walk.total && !walk.dead)
		problem(checker, 0,
			"the root counts %" PRIu64 " tree nodes, but there are %" PRIu64,
			walk.total, checker->report->nodes);
	checker->missing_nodes = walk.dead - walk.dead_inner;
	if (walk.dead_inner)
		graft_leaves(checker, walk.total - min_u64(walk.total, checker->report->nodes));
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
