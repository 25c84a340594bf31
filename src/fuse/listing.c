/* Listing a directory, with each entry's attributes, which saves a LOOKUP for each. */
#include "server.h"

#include <stdlib.h>
#include <string.h>

struct listing {
	fuse_req_t request;
	char *buffer;
	size_t used, room;
};

static void on_opendir(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *info)
{
	struct server *server = server_of(request);
	uint64_t made = names_made(server, inode);
	if (server->generic & MS_NODIRATIME)
		info->flags |= O_NOATIME;
	int failure = open_file_make(server, inode, info);
	if (failure) {
		fuse_reply_err(request, -failure);
		return;
	}
	open_file_of(info)->names_made = made;
	info->cache_readdir = true;
	if (fuse_reply_open(request, info))
		open_file_drop(server, open_file_of(info));
}

static bool add_entry(void *context, const struct fs_entry *found)
{
	struct listing *listing = context;
	size_t room = listing->room - listing->used;
	if (fuse_add_direntry_plus(listing->request, NULL, 0, found->name, NULL, 0) > room)
		return false;

	/* An entry whose inode cannot be read is still listed, by its name alone. */
	struct fuse_entry_param entry = { .attr = { .st_ino = found->inode,
						    .st_mode = found->type } };
	struct stat status;
	if (strcmp(found->name, ".") != 0 && strcmp(found->name, "..") != 0 &&
	    !fs_getattr(fs_of(listing->request), found->inode, &status))
		entry = hand_out_entry(server_of(listing->request), &status);
	listing->used +=
		fuse_add_direntry_plus(listing->request, listing->buffer + listing->used, room,
				       found->name, &entry, (off_t)found->next_offset);
	return true;
}

static void end_outdated_listing(const struct deferred *job)
{
	drop_pages(job, 0, 0);
	fuse_reply_buf(job->request, NULL, 0);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t inode, size_t room, off_t offset,
			   struct fuse_file_info *info)
{
	struct server *server = server_of(request);
	struct open_file *directory = open_file_of(info);
	if (!offset)
		directory->names_made = names_made(server, inode);
	struct listing listing = { .request = request, .buffer = mem_alloc(room), .room = room };
	int failure = listing.buffer ? fs_readdir(directory->handle, offset, add_entry, &listing)
				     : -ENOMEM;
	/*
	 * A listing leaves out names that were made after it began. The kernel pieces its cache
	 * together from all listings, and must not take this end for the directory's.
	 */
	if (failure < 0 && !listing.used)
		fuse_reply_err(request, -failure);
	else if (!listing.used && directory->names_made != names_made(server, inode))
		defer_or_fail(&(struct deferred){ .run = end_outdated_listing,
						  .server = server,
						  .request = request,
						  .inode = inode });
	else
		fuse_reply_buf(request, listing.buffer, listing.used);
	free(listing.buffer);
}

void add_listing_operations(struct fuse_lowlevel_ops *operations)
{
	operations->opendir = on_opendir;
	operations->readdirplus = on_readdirplus;
}
