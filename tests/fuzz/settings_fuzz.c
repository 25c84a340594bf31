/* Settings, hints and fivesim's lists of disks. The input is the text that someone typed. */
#include "harness.h"

#include <fivefs/sim.h>

/* What is taken is stored as text, so that text must read back the same. */
static void parse_settings(const char *text, enum setting_scope scope)
{
	struct settings settings = { 0 }, again = { 0 };
	struct error error = { "" };
	char stored[SETTINGS_TEXT_BYTES];
	if (settings_parse(&settings, scope, text, &error)) {
		require(error.text[0], "settings were refused without a reason");
		require(!settings.given, "refused settings were taken in part");
		return;
	}
	settings_format(&settings, stored);
	require(!settings_parse(&again, scope, stored, &error), "%s", error.text);
	require(!memcmp(&settings, &again, sizeof(again)), "\"%s\" reads back otherwise", stored);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes)
{
	static struct drive_list drives;
	struct error error = { "" };
	char *text = strndup((const char *)data, bytes);
	parse_settings(text, SCOPE_ARRAY);
	parse_settings(text, SCOPE_HINT);
	drives.count = 0;
	if (drive_list_parse(&drives, text, &error))
		require(error.text[0], "disks were refused without a reason");
	free(text);
	return 0;
}
