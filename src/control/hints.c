/* Requests that show and change the array's settings and a file's hints. */
#include "server.h"

enum { EVERY_KEY, GIVEN_KEYS };

static void put_settings(struct json_object *result, const char *name,
			 const struct settings *settings, enum setting_scope scope, int which)
{
	struct json_object *values = message_new();
	for (enum setting key = 0; key < SETTING_COUNT; key++) {
		if (!setting_applies(key, scope) ||
		    (which == GIVEN_KEYS && !settings_has(settings, key)))
			continue;
		char text[SETTINGS_TEXT_BYTES];
		settings_format_value(settings, key, text, sizeof(text));
		message_put_text(values, setting_name(key), text);
	}
	message_put(result, name, values);
}

int serve_config(struct call *call)
{
	struct settings settings;
	fs_settings(call->daemon->fs, &settings);
	put_settings(call->result, "settings", &settings, SCOPE_ARRAY, EVERY_KEY);
	put_settings(call->result, "given", &settings, SCOPE_ARRAY, GIVEN_KEYS);
	return 0;
}

/* Answers with what a remount cannot change. */
int serve_remounted(struct call *call)
{
	const struct control_options *daemon = call->daemon;
	if (daemon->remounted)
		daemon->remounted(daemon->context);
	const char *why = fs_read_only(daemon->fs);
	if (why)
		message_put_text(call->result, "read_only", why);
	return serve_config(call);
}

/* Before the conversion starts to take room. The setting is made all the same: more may follow. */
static void warn_of_shortfall(struct call *call, uint64_t inode, enum setting_scope scope)
{
	struct settings given = { 0 };
	struct problem problem;
	if (settings_parse(&given, scope, message_text(call->request, "settings"), NULL) ||
	    !settings_has(&given, SET_COPIES) ||
	    !reorg_foresee_shortfall(call->daemon->reorg, inode,
				     (unsigned)settings_get(&given, SET_COPIES), &problem))
		return;
	struct error warning;
	fail(&warning, 0, "%s; %s\n%s", problem.condition, problem.effect, problem.action);
	message_put_text(call->result, "warning", warning.text);
}

int serve_configure(struct call *call)
{
	warn_of_shortfall(call, 0, SCOPE_ARRAY);
	int err = fs_configure(call->daemon->fs, message_text(call->request, "settings"),
			       &call->error);
	return err ? err : serve_config(call);
}

static int put_hints(struct call *call, uint64_t inode)
{
	struct settings own, effective;
	int err = fs_hints(call->daemon->fs, inode, &own, &effective);
	if (err)
		return err;
	put_settings(call->result, "hints", &own, SCOPE_HINT, GIVEN_KEYS);
	put_settings(call->result, "given", &effective, SCOPE_HINT, GIVEN_KEYS);
	put_settings(call->result, "effective", &effective, SCOPE_HINT, EVERY_KEY);
	return 0;
}

int serve_get(struct call *call)
{
	struct stat status;
	int err = call_inspect(call, &status);
	return err ? err : put_hints(call, status.st_ino);
}

/* A file's owner could set the same hints as extended attributes. */
int serve_set(struct call *call)
{
	const struct control_options *daemon = call->daemon;
	struct stat status;
	int err = call_inspect(call, &status);
	if (err)
		return err;
	if (!call->admin && status.st_uid != call->peer.uid)
		return fail(&call->error, -EPERM,
			    "only its owner, root and the user who mounted the array may set a "
			    "file's hints");
	if (fs_file_flags(daemon->fs, status.st_ino) > 0)
		return fail(&call->error, -EPERM, "not permitted: it is immutable or append-only");
	warn_of_shortfall(call, status.st_ino, SCOPE_HINT);
	err = fs_set_hints(daemon->fs, status.st_ino, message_text(call->request, "settings"),
			   &call->error);
	if (err)
		return err;
	if (daemon->invalidate)
		daemon->invalidate(daemon->context, status.st_ino);
	return put_hints(call, status.st_ino);
}
