/* Changing the flags of a mounted array. The daemon reads them from the mount table. */
#include <fivefs/daemon.h>

#include <json.h>
#include <stdlib.h>
#include <string.h>

#include <fivefs/control.h>

static const uint64_t TIMEOUT = 60 * SECOND;

/* NULL if the daemon does not answer, which must not keep a system from remounting read-only. */
static struct json_object *tell_daemon(const struct control_mount *mount, const char *command)
{
	struct json_object *request = message_new(), *answer;
	message_put_text(request, "command", command);
	return control_call(mount, request, TIMEOUT, NULL, &answer, NULL) ? NULL : answer;
}

/* Not an error: mount(8) repeats those of fstab, also after they were changed with fivectl. */
static void warn_of_settings(const struct settings *wanted, struct json_object *state,
			     const char *path)
{
	for (enum setting key = 0; state && key < SETTING_COUNT; key++) {
		char value[SETTINGS_TEXT_BYTES];
		if (!settings_has(wanted, key))
			continue;
		settings_format_value(wanted, key, value, sizeof(value));
		const char *name = setting_name(key);
		if (strcmp(value, message_text(message_get(state, "settings"), name)) != 0)
			log_notice(
				"a remount leaves %s as it is\nchange it: fivectl config %s %s=%s",
				name, shell_word(path).text, name, value);
	}
}

int remount(const char *mountpoint, const struct mount_options *options, struct error *error)
{
	struct control_mount array;
	int status = control_find_mount(mountpoint, &array, error);
	if (status)
		return status;
	struct json_object *state = tell_daemon(&array, "remounted");
	bool writable = !(options->generic & MS_RDONLY);
	if (writable && message_get(state, "read_only"))
		status = fail(
			error, -EROFS,
			"%s stays read-only: %s\nto write to it, unmount it and mount it again",
			mountpoint, message_text(state, "read_only"));
	else if (mount(NULL, mountpoint, NULL, options->generic, NULL))
		status = fail(error, -errno, "cannot remount %s: %s", mountpoint, strerror(errno));
	else
		warn_of_settings(&options->settings, state, array.path);
	json_object_put(state);
	if (status)
		return status;
	/* It would notice by itself, but perhaps only after the next write. */
	json_object_put(tell_daemon(&array, "remounted"));
	if (!writable)
		json_object_put(tell_daemon(&array, "sync"));
	return 0;
}
