/* Each inode by itself: its record, and that it has only the items that its type allows. */
#include "checker.h"

#include <inttypes.h>

static bool has(struct checker *checker, uint64_t inode, enum file_item kind)
{
	return range_has_items(checker, file_range(inode, kind));
}

static bool has_content(struct checker *checker, uint64_t inode)
{
	return has(checker, inode, ITEM_INLINE) || has(checker, inode, ITEM_REGION) ||
	       has(checker, inode, ITEM_CHECKSUMS) ||
	       range_has_items(checker, object_range(SPACE_CHECKSUMS, inode));
}

/* The type that the items around a lost record suggest, or 0 if nothing is worth keeping. */
static mode_t guess_type(struct checker *checker, uint64_t inode)
{
	uint64_t directory;
	struct entry entry;
	if (inode == ROOT_INODE || has(checker, inode, ITEM_ENTRY) ||
	    has(checker, inode, ITEM_NAME))
		return S_IFDIR;
	if (has(checker, inode, ITEM_REGION))
		return S_IFREG;
	if (first_link(checker, inode, &directory, &entry))
		return entry.type;
	return has(checker, inode, ITEM_INLINE) ? S_IFREG : 0;
}

static void delete_inode(struct checker *checker, uint64_t inode)
{
	give_up(checker, inode, "deleting what is left of it");
	range_delete(checker, object_range(SPACE_FILES, inode));
	range_delete(checker, object_range(SPACE_CHECKSUMS, inode));
	range_delete(checker, object_range(SPACE_PENDING, inode));
}

/* Loads the record or makes one up, whose size and counts the other checks then put right. */
static bool load_record(struct checker *checker, uint64_t inode, struct ondisk_inode *record,
			bool *is_new)
{
	if (inode != ROOT_INODE && !id_fits(checker, inode)) {
		problem(checker, 0, "there are items for inode %" PRIu64 ", which cannot exist",
			inode);
		delete_inode(checker, inode);
		return false;
	}
	if (inode_get(checker, inode, record) &&
	    (inode != ROOT_INODE || S_ISDIR(le_get(record->mode))))
		return true;
	problem(checker, inode, "its inode is missing or malformed");
	mode_t type = guess_type(checker, inode);
	if (!type) {
		delete_inode(checker, inode);
		return false;
	}
	give_up(checker, inode, "its owner, mode, times and exact size are lost; root now owns it");
	*record = inode_blank(type);
	*is_new = true;
	if (S_ISREG(type) && !has_content(checker, inode)) { /* which must not pass for empty */
		le_set(record->flags, INODE_INLINE);
		le_set(record->size, data_is_lost(checker, file_key(inode, ITEM_INLINE, 0)));
	}
	inode_put(checker, inode, record);
	return repairing(checker);
}

static bool kind_allowed(unsigned kind, mode_t mode)
{
	switch (kind) {
	case ITEM_INLINE:
		return S_ISREG(mode) || S_ISLNK(mode);
	case ITEM_REGION:
	case ITEM_CHECKSUMS:
		return S_ISREG(mode);
	case ITEM_NAME:
	case ITEM_ENTRY:
		return S_ISDIR(mode);
	default:
		return kind >= ITEM_INODE && kind < ITEM_END;
	}
}

static bool item_allowed(struct checker *checker, const struct item *item, mode_t mode)
{
	switch (item->key.kind) {
	case ITEM_INODE:
	case ITEM_INLINE:
		return !item->key.index && kind_allowed(item->key.kind, mode);
	case ITEM_HINTS:
		return !item->key.index && settings_fit(item, SCOPE_HINT);
	case ITEM_PARENT:
	case ITEM_ENTRY:
		return id_fits(checker, item->key.index) && kind_allowed(item->key.kind, mode);
	default:
		return kind_allowed(item->key.kind, mode);
	}
}

/* Returns a bit for each kind that the inode has. */
static unsigned check_kinds(struct checker *checker, uint64_t inode, mode_t mode)
{
	unsigned kinds = 0;
	struct item item;
	struct entry entry;
	for_each_item(checker, &item, object_range(SPACE_FILES, inode)) {
		if (!item_allowed(checker, &item, mode)) {
			problem(checker, inode, "it cannot have item %u:%" PRIu64, item.key.kind,
				item.key.index);
			give_up(checker, inode, "deleting item %u:%" PRIu64, item.key.kind,
				item.key.index);
			item_delete(checker, item.key);
			continue;
		}
		kinds |= 1U << item.key.kind;
		if (item.key.kind == ITEM_NAME && dirent_decode(&item, &entry))
			id_fits(checker, entry.link);
	}
	return kinds;
}

static void check_time(struct checker *checker, uint64_t inode, struct ondisk_time *time)
{
	if (le_get(time->nanoseconds) < SECOND)
		return;
	problem(checker, inode, "one of its times has a second or more of nanoseconds");
	le_set(time->nanoseconds, 0);
}

static void check_target(struct checker *checker, uint64_t inode, struct ondisk_inode *record)
{
	struct key key = file_key(inode, ITEM_INLINE, 0);
	struct item item;
	if (!item_get(checker, key, &item) || !item.bytes || item.bytes >= MAX_VALUE_BYTES) {
		problem(checker, inode, "the symbolic link has no valid target");
		give_up(checker, inode, "it becomes an empty file");
		item_delete(checker, key);
		le_set(record->mode, S_IFREG | 0600);
		le_set(record->size, 0);
	} else if (item.bytes != le_get(record->size)) {
		problem(checker, inode, "its size is %" PRIu64 ", but its target has %zu bytes",
			le_get(record->size), item.bytes);
		le_set(record->size, item.bytes);
	}
}

static void check_inline(struct checker *checker, uint64_t inode, struct ondisk_inode *record,
			 bool has_regions)
{
	struct item item;
	bool has_item = item_get(checker, file_key(inode, ITEM_INLINE, 0), &item);
	bool flagged = le_get(record->flags) & INODE_INLINE;
	if (flagged ? has_regions : has_item) {
		problem(checker, inode,
			"its flags and items disagree on whether its data is inline");
		le_set(record->flags,
		       (le_get(record->flags) & ~INODE_INLINE) | (has_regions ? 0 : INODE_INLINE));
	}
	if (!has_item)
		return;
	if (has_regions) {
		give_up(checker, inode, "deleting its inline data, and keeping its regions");
		item_delete(checker, item.key);
	} else if (item.bytes > MAX_INLINE_BYTES) {
		problem(checker, inode, "it has %zu bytes inline, which is too many", item.bytes);
		give_up(checker, inode, "cutting its inline data to %d bytes", MAX_INLINE_BYTES);
		item_put(checker, item.key, item.value, MAX_INLINE_BYTES);
	} else if (item.bytes > le_get(record->size) && le_get(record->links)) {
		problem(checker, inode, "its size is %" PRIu64 ", but it has %zu bytes inline",
			le_get(record->size), item.bytes);
		le_set(record->size, item.bytes);
	}
}

static void check_inode(struct checker *checker, uint64_t inode)
{
	struct ondisk_inode record;
	bool is_new = false;
	if (!load_record(checker, inode, &record, &is_new))
		return;
	const struct ondisk_inode stored = record;
	mode_t mode = (mode_t)le_get(record.mode);
	checker->report->inodes++;
	checker->report->directories += S_ISDIR(mode);

	unsigned kinds = check_kinds(checker, inode, mode);
	check_time(checker, inode, &record.accessed);
	check_time(checker, inode, &record.modified);
	check_time(checker, inode, &record.changed);
	check_time(checker, inode, &record.born);
	if (le_get(record.size) > FS_MAX_FILE_BYTES) {
		problem(checker, inode, "its size is impossible");
		le_set(record.size, 0);
	}
	if (kinds & (1U << ITEM_XATTR | 1U << ITEM_XATTR_PIECE))
		check_xattrs(checker, inode, &record);
	if (S_ISLNK(mode) && !inode_dying(checker, inode, &record))
		check_target(checker, inode, &record);
	if (S_ISREG(mode))
		check_inline(checker, inode, &record, kinds & 1U << ITEM_REGION);
	if (S_ISREG(mode) || le_get(record.blocks))
		check_content(checker, inode, &record, is_new);
	if (memcmp(&record, &stored, sizeof(record)) != 0)
		inode_put(checker, inode, &record);
}

static void check_far_content(struct checker *checker, uint64_t inode)
{
	struct ondisk_inode record;
	if (inode_get(checker, inode, &record) && S_ISREG(le_get(record.mode)))
		return;
	problem(checker, inode, "it is no regular file, but has checksums or journalled data");
	give_up(checker, inode, "deleting checksums and journalled data that belong to no file");
	range_delete(checker, object_range(SPACE_CHECKSUMS, inode));
	range_delete(checker, object_range(SPACE_PENDING, inode));
}

static void check_orphan(struct checker *checker, uint64_t inode)
{
	checker->report->orphans++;
	if (item_exists(checker, file_key(inode, ITEM_INODE, 0)))
		return;
	problem(checker, 0, "inode %" PRIu64 " is listed as an orphan, but does not exist", inode);
	item_delete(checker, key_of(SPACE_ORPHANS, inode, 0));
}

void check_inodes(struct checker *checker)
{
	struct check_report *report = checker->report;
	report->inodes = report->directories = report->regions = report->orphans = 0;
	begin_stage(checker, "inodes");
	if (!range_has_items(checker, object_range(SPACE_FILES, ROOT_INODE))) {
		struct ondisk_inode root;
		load_record(checker, ROOT_INODE, &root, &(bool){ false });
	}
	for_each_object(checker, SPACE_FILES, check_inode);
	for_each_object(checker, SPACE_CHECKSUMS, check_far_content);
	for_each_object(checker, SPACE_PENDING, check_far_content);
	for_each_object(checker, SPACE_ORPHANS, check_orphan);
}
