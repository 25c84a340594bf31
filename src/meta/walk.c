/* Visiting every node, for scrubbing, moving and checking. */
#include "store.h"

static const struct key highest_key = { UINT8_MAX, UINT64_MAX, UINT8_MAX, UINT64_MAX };

struct walk {
	struct tree *tree;
	struct root root;
	enum walk_mode mode;
	struct key *cursor;
	uint64_t nodes_left;
	node_visitor *visit;
	void *context;
	struct disk_set repaired;
};

/* Reads what the mode asks for. Leaves `*node` NULL if there is nothing to go down into. */
static int inspect(struct walk *walk, const struct link *link, bool verify,
		   struct node_report *report, struct node **node)
{
	int err = 0;
	*node = NULL;
	if (tree_is_replaced(walk->tree, link)) {
		*node = tree_stand_in(walk->tree, link);
		return 0;
	}
	if (verify) {
		*node = node_create();
		bool repair = walk->mode == WALK_REPAIR;
		err = *node ? tree_examine(walk->tree, &walk->root, link, repair, *node, report)
			    : -ENOMEM;
	} else if (link->level) {
		err = tree_load(walk->tree, &walk->root, link, NULL, node);
	}
	if (!err && *node) {
		struct key last = node_key(*node, node_count(*node) - 1);
		err = key_compare(&last, &report->last) > 0 ? -EIO : 0;
	}
	if (err || !link->level) {
		node_release(*node);
		*node = NULL;
	}
	report->dead = err == -EIO;
	return report->dead ? 0 : err;
}

static struct node_report describe(struct walk *walk, const struct link *link, struct key first,
				   struct key last)
{
	struct node_report report = { first, last, link->level,
				      .copies = pointer_copies(&link->pointer) };
	for (unsigned copy = 0; copy < report.copies; copy++) {
		report.addresses[copy] = le_get(link->pointer.addresses[copy]);
		if (!disk_answers(
			    pool_state(walk->tree->pool, address_disk(report.addresses[copy]))))
			report.away |= 1U << copy;
	}
	return report;
}

/* Returns 1 when it has visited enough. It stops only after a leaf, so no parent is seen twice. */
static int walk_subtree(struct walk *walk, const struct link *link, struct key first,
			struct key last)
{
	struct node_report report = describe(walk, link, first, last);
	bool unseen = key_compare(&first, walk->cursor) >= 0;
	struct node *node;
	int err = inspect(walk, link, unseen && walk->mode != WALK_POINTERS, &report, &node);
	for (unsigned copy = 0; copy < report.copies; copy++)
		if (report.repaired >> copy & 1)
			disk_set_add(&walk->repaired, address_disk(report.addresses[copy]));
	if (!err && (unseen || report.dead)) {
		walk->nodes_left -= walk->nodes_left > 0;
		err = walk->visit(walk->context, &report);
	}
	if (!node) {
		if (err || !key_compare(&last, &highest_key))
			return err;
		*walk->cursor = key_after(last);
		return !walk->nodes_left;
	}
	unsigned count = node_count(node);
	for (unsigned slot = node_route(node, walk->cursor); !err && slot < count; slot++) {
		struct link child = node_child(node, slot);
		err = walk_subtree(walk, &child, slot ? child.first : first,
				   slot + 1 < count ? key_before(node_key(node, slot + 1)) : last);
	}
	node_release(node);
	return err;
}

int meta_walk(struct meta *meta, enum walk_mode mode, struct key *cursor, uint64_t most_nodes,
	      node_visitor *visit, void *context)
{
	struct walk walk = { &meta->tree,      .mode = mode,
			     .cursor = cursor, .nodes_left = most_nodes,
			     .visit = visit,   .context = context };
	if (mode == WALK_REPAIR && meta->read_only)
		return -EROFS;
	int err;
	do {
		walk.root = current_root(meta);
		struct link link = root_link(&walk.root);
		err = walk.root.height ? walk_subtree(&walk, &link, (struct key){ 0 }, highest_key)
				       : 0;
	} while (err == -ESTALE && walk.root.generation < meta->tree.generation);
	if (disk_set_count(&walk.repaired))
		pool_flush_since(meta->pool, &walk.repaired, pool_mark(meta->pool), WAIT_FOR_NONE);
	return err;
}
