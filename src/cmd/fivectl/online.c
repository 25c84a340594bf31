/* fivectl online: takes back a member that has returned, perhaps under another name. */
#include "fivectl.h"

#include <inttypes.h>
#include <uuid/uuid.h>

static bool array_has_uuid(const struct control_mount *mount, const char *uuid)
{
	struct json_object *request = must(json_object_new_object()), *stats = NULL;
	message_put_text(request, "command", "stats");
	bool same = !control_call(mount, request, PROMPTLY, NULL, &stats, NULL) &&
		    !strcmp(message_text(stats, "uuid"), uuid);
	json_object_put(stats);
	return same;
}

/* The label says which array it is, so udev need not know where that is mounted. */
static bool find_array_of(const char *device, struct control_mount *mount)
{
	struct identity identity;
	struct error error;
	char uuid[UUID_STR_LEN];
	if (path_identify(device, &identity, &error))
		die_of(&error);
	uuid_unparse_lower(identity.array_uuid, uuid);
	for (*mount = (struct control_mount){ 0 }; control_next_mount(mount);)
		if (array_has_uuid(mount, uuid))
			return true;
	return false;
}

static void print_outcome(const struct invocation *call UNUSED, struct json_object *answer)
{
	const char *state = message_text(answer, "state");
	printf("Disk %" PRIu64 " is %s.\n", message_count(answer, "disk"),
	       strcmp(state, "stale") != 0 ? state : "back, and catching up");
}

static enum exit_status run(struct invocation *call)
{
	const char *device = call->arguments[0];
	if (!call->mount_point && !find_array_of(device, &call->mount)) {
		if (call->options[OPTION_IF_MOUNTED])
			return EXIT_DONE;
		die(EXIT_FAILED,
		    "%s belongs to an array that is not mounted\n"
		    "mount it with: mount -t fivefs %s MOUNTPOINT",
		    device, device);
	}
	advice_name_mount(&call->mount);
	struct json_object *request = new_request(call, "online");
	put_device(request, device);
	message_put_flag(request, "automatic", call->options[OPTION_IF_MOUNTED]);
	print_answer(call, ask(call, request, CONTROL_FOREVER, NULL), print_outcome);
	return EXIT_DONE;
}

const struct subcommand ONLINE = {
	.name = "online",
	.arguments = "DEVICE",
	.summary = "take back a member that has returned",
	.details =
		"Takes back a missing or failed member, under whatever name it has now, and lets "
		"it catch up. A udev rule runs this when a disk appears. It also takes back a "
		"disk that was kept out because it kept failing.",
	.least = 1,
	.most = 1,
	.finds_its_array = true,
	.options = TAKES(IF_MOUNTED),
	.run = run,
};
