"use strict";
{% for script in ["page.js", "refresh.js", "actions.js", "time.js", "schedule.js", "gantt.js"] %}
{% include script %}

{% endfor %}
if (byId("timeline")) {
{% include "live_timeline.js" %}

{% include "controls.js" %}

showTimeline();
}
