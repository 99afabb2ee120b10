openapi: 3.1.0
info:
  title: streamstage
  version: "1"
  license: {name: BSD-3-Clause, identifier: BSD-3-Clause}
  description: >-
    The daemon's HTTP API; http-api.md has the access rules and examples. Fields are only ever
    added, so pass over those that you do not know. Errors are one line of plain text. Times named
    `onset` or `*_s` are seconds from the night's first sample.
servers:
  - url: http://127.0.0.1:8765
security: [{}, bearer: [], query: [], cookie: []]

paths:
  /api/beds:
    get:
      operationId: listBeds
      summary: What each bed is doing now
      parameters:
        - $ref: "#/components/parameters/OnlyBed"
        - {name: search, in: query, description: Only beds with this in their name., schema: {type: string}}
        - name: limit
          in: query
          description: >-
            At most so many. The bed named by `first` and any that sounds always come, then those
            with an alert, then those with a running night.
          schema: {type: integer, minimum: 1}
        - {name: first, in: query, schema: {type: string}}
      responses:
        "200":
          description: The beds, in the order of the configuration.
          content:
            application/json:
              schema:
                type: object
                required: [beds, can_write, notify]
                properties:
                  beds: {type: array, items: {$ref: "#/components/schemas/Bed"}}
                  total: {type: integer, description: How many beds this token opens.}
                  can_write: {type: boolean, description: Whether this token may change anything.}
                  can_manage: {type: boolean, description: Whether it may make and remove beds.}
                  revision: {type: number, description: "Changes with each mark, correction and deletion."}
                  notify:
                    type: array
                    description: Each notification target, with its `pending` count and last `error`.
                    items: {type: object}
        default: {$ref: "#/components/responses/Error"}
    post:
      operationId: makeBed
      summary: Make a push bed, which survives a restart
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/NewBed"}
      responses:
        "200": {$ref: "#/components/responses/Token"}
        default: {$ref: "#/components/responses/Error"}

  /api/beds/{bed}:
    parameters: [$ref: "#/components/parameters/Bed"]
    delete:
      operationId: removeBed
      summary: Remove a bed that was made at run time; its nights are kept
      responses:
        "200":
          description: Done.
          content:
            application/json:
              schema: {type: object, required: [name], properties: {name: {type: string}}}
        default: {$ref: "#/components/responses/Error"}

  /api/beds/{bed}/token:
    parameters: [$ref: "#/components/parameters/Bed"]
    post:
      operationId: replaceToken
      summary: Give a bed a new token; the old one stops working at once
      responses:
        "200": {$ref: "#/components/responses/Token"}
        default: {$ref: "#/components/responses/Error"}

  /api/beds/{bed}/model:
    parameters: [$ref: "#/components/parameters/Bed"]
    put:
      operationId: setModel
      summary: Change a bed's model, from its next night
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/ModelChoice"}
      responses:
        "200":
          description: The model is loaded.
          content:
            application/json:
              schema:
                type: object
                required: [name, model, pending]
                properties:
                  name: {type: string}
                  model: {type: string}
                  pending: {type: boolean, description: A running night still has the old one.}
        default: {$ref: "#/components/responses/Error"}

  /api/beds/{bed}/messages:
    parameters: [$ref: "#/components/parameters/Bed"]
    get:
      operationId: getMessages
      summary: A night's numbered messages, to fill a hole
      parameters:
        - {name: night, in: query, description: By default the latest., schema: {type: string}}
        - {name: after, in: query, description: The last `seq` that you have., schema: {type: integer, minimum: 0}}
      responses:
        "200":
          description: The same reply as that of the history socket in messages.md.
          content:
            application/json:
              schema:
                type: object
                required: [messages]
                properties: {messages: {type: array, items: {$ref: "messages.schema.json"}}}
        default: {$ref: "#/components/responses/Error"}

  /api/events:
    get:
      operationId: followMessages
      summary: Live messages, as server-sent events
      description: >-
        Each `data` is one message of messages.schema.json. Nothing is replayed. The route also
        opens as a WebSocket, with a message in each text frame, and `{"kind": "heartbeat"}` after
        3 s without one. A browser's
        `EventSource` cannot set a header, so it passes the token in the query:
        `new EventSource("/api/events?token=" + encodeURIComponent(token))`.
      parameters: [$ref: "#/components/parameters/OnlyBed"]
      responses:
        "200":
          description: An endless stream. A listener that falls 2,000 messages behind is dropped.
          content: {text/event-stream: {schema: {type: string}}}
        "503": {$ref: "#/components/responses/Error", description: There are 64 listeners already.}
        default: {$ref: "#/components/responses/Error"}

  /api/trace:
    get:
      operationId: getTrace
      summary: The last 10 s of a bed's signal, thinned for display
      parameters: [{name: bed, in: query, required: true, schema: {type: string}}]
      responses:
        "200":
          description: One entry for each staged channel.
          content:
            application/json:
              schema:
                type: object
                required: [channels]
                properties:
                  channels:
                    type: array
                    items:
                      type: object
                      required: [name, role, rate_hz, calibrated, end_s, values]
                      properties:
                        name: {type: string}
                        role: {enum: [eeg, eog, emg, ecg]}
                        rate_hz: {type: number}
                        calibrated: {type: boolean, description: Whether the values are µV.}
                        end_s: {type: number}
                        values:
                          type: array
                          description: Centred; null is a hole.
                          items: {type: [number, "null"]}
        default: {$ref: "#/components/responses/Error"}

  /api/beds/{bed}/samples:
    parameters: [$ref: "#/components/parameters/Bed"]
    get:
      operationId: pushSamples
      summary: "A WebSocket that takes the samples of a bed with `push: true`"
      description: >-
        The first frame is a `Greeting`. Then come binary frames of little-endian float32, sample by
        sample, or `Samples` as text. The bed's messages come back as text. See push.md.
      responses:
        "101": {description: The socket is open.}
        "403": {$ref: "#/components/responses/Error", description: The bed takes no samples.}
        default: {$ref: "#/components/responses/Error"}

  /api/beds/{bed}/marks:
    parameters: [$ref: "#/components/parameters/Bed"]
    post:
      operationId: markBed
      summary: Mark lights off, lights on or a note in the bed's present night
      requestBody: {$ref: "#/components/requestBodies/Mark"}
      responses:
        "200": {$ref: "#/components/responses/Mark"}
        default: {$ref: "#/components/responses/Error"}

  /api/beds/{bed}/stimuli:
    parameters: [$ref: "#/components/parameters/Bed"]
    post:
      operationId: logStimulus
      summary: Log a sound that was really played, or withheld as a sham
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                label: {type: string, maxLength: 200}
                onset: {type: number, description: Seconds into the night. Without either time, now.}
                lsl_time: {type: number, description: On the LSL clock of the daemon's machine.}
                sham: {type: boolean}
      responses:
        "200":
          description: The message that was published.
          content:
            application/json:
              schema: {$ref: "messages.schema.json#/$defs/Stimulus"}
        default: {$ref: "#/components/responses/Error"}

  /api/beds/{bed}/end:
    parameters: [$ref: "#/components/parameters/Bed"]
    post:
      operationId: endNight
      summary: End the bed's night
      responses:
        "200": {$ref: "#/components/responses/NightId"}
        "409": {$ref: "#/components/responses/Error", description: No night is running.}
        default: {$ref: "#/components/responses/Error"}

  /api/beds/{bed}/ack:
    parameters: [$ref: "#/components/parameters/Bed"]
    post:
      operationId: acknowledge
      summary: Acknowledge an open alert, or stop a ringing alarm
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Acknowledgement"}
      responses:
        "200":
          description: The `ack` messages that were published.
          content:
            application/json:
              schema:
                type: object
                required: [acks]
                properties:
                  acks: {type: array, items: {$ref: "messages.schema.json#/$defs/Ack"}}
        default: {$ref: "#/components/responses/Error"}

  /api/beds/{bed}/snooze:
    parameters: [$ref: "#/components/parameters/Bed"]
    post:
      operationId: snooze
      summary: Have a ringing alarm ring again later
      requestBody:
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Snooze"}
      responses:
        "200": {$ref: "#/components/responses/Alarms"}
        default: {$ref: "#/components/responses/Error"}

  /api/beds/{bed}/alarm:
    parameters: [$ref: "#/components/parameters/Bed"]
    put:
      operationId: setAlarm
      summary: Set the smart alarm's window, or switch it off
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/AlarmChange"}
      responses:
        "200": {$ref: "#/components/responses/Alarms"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: resetAlarm
      summary: Go back to the configuration's alarms
      responses:
        "200": {$ref: "#/components/responses/Alarms"}
        default: {$ref: "#/components/responses/Error"}

  /api/nights:
    get:
      operationId: listNights
      summary: The nights in the journal, newest first
      parameters:
        - $ref: "#/components/parameters/OnlyBed"
        - $ref: "#/components/parameters/Limit"
        - $ref: "#/components/parameters/Before"
      responses:
        "200": {$ref: "#/components/responses/Nights"}
        default: {$ref: "#/components/responses/Error"}

  /api/trends:
    get:
      operationId: getTrends
      summary: Statistics by night, oldest first
      parameters:
        - $ref: "#/components/parameters/OnlyBed"
        - $ref: "#/components/parameters/Limit"
        - $ref: "#/components/parameters/Before"
        - {name: days, in: query, description: Only the last so many., schema: {type: integer, minimum: 0}}
      responses:
        "200": {$ref: "#/components/responses/Nights"}
        default: {$ref: "#/components/responses/Error"}

  /api/nights/{night}:
    parameters: [$ref: "#/components/parameters/Night"]
    get:
      operationId: getNight
      summary: One night, with its stages, events, marks and alerts
      parameters:
        - name: from
          in: query
          description: Leave out the stages and events before this epoch.
          schema: {type: integer, minimum: 0}
      responses:
        "200":
          description: The night.
          content: {application/json: {schema: {$ref: "#/components/schemas/WholeNight"}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: deleteNight
      summary: Delete a night and its recordings; a running one is ended first
      responses:
        "200": {$ref: "#/components/responses/NightId"}
        default: {$ref: "#/components/responses/Error"}

  /api/nights/{night}/marks:
    parameters: [$ref: "#/components/parameters/Night"]
    post:
      operationId: markNight
      summary: Mark a night afterwards
      requestBody: {$ref: "#/components/requestBodies/Mark"}
      responses:
        "200": {$ref: "#/components/responses/Mark"}
        default: {$ref: "#/components/responses/Error"}

  /api/nights/{night}/marks/{mark}:
    parameters:
      - $ref: "#/components/parameters/Night"
      - {name: mark, in: path, required: true, description: The mark's `id`., schema: {type: string}}
    delete:
      operationId: deleteMark
      summary: Take a mark back
      responses:
        "200": {$ref: "#/components/responses/NightId"}
        default: {$ref: "#/components/responses/Error"}

  /api/nights/{night}/epochs/{epoch}:
    parameters:
      - $ref: "#/components/parameters/Night"
      - {name: epoch, in: path, required: true, schema: {type: integer, minimum: 0}}
    put:
      operationId: correctEpoch
      summary: Correct an epoch's stage
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Correction"}
      responses:
        "200": {$ref: "#/components/responses/Corrected"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: uncorrectEpoch
      summary: Go back to the model's stage
      responses:
        "200": {$ref: "#/components/responses/Corrected"}
        default: {$ref: "#/components/responses/Error"}

  /api/nights/{night}/epochs/{epoch}/signal:
    parameters:
      - $ref: "#/components/parameters/Night"
      - {name: epoch, in: path, required: true, schema: {type: integer, minimum: 0}}
    get:
      operationId: getSignal
      summary: An epoch's signal, where the night was recorded
      responses:
        "200":
          description: The leads, filtered as review.md describes.
          content:
            application/json:
              schema:
                type: object
                required: [epoch, onset, leads]
                properties:
                  epoch: {type: integer}
                  onset: {type: number}
                  leads:
                    type: array
                    items:
                      type: object
                      required: [name, role, rate_hz, calibrated, amplitude, band_hz, values]
                      properties:
                        name: {type: string}
                        role: {enum: [eeg, eog, emg, ecg, other]}
                        rate_hz: {type: number}
                        calibrated: {type: boolean, description: Whether the values are µV.}
                        amplitude: {type: number, description: "The lead's usual, peak to peak."}
                        band_hz: {type: [array, "null"], items: {type: number}}
                        values:
                          type: array
                          description: 30 s; null is a hole.
                          items: {type: [number, "null"]}
        default: {$ref: "#/components/responses/Error"}

  /api/nights/{night}/report.html:
    parameters: [$ref: "#/components/parameters/Night"]
    get:
      operationId: getReport
      summary: The night's report
      responses:
        "200": {description: A page that needs no other file., content: {text/html: {}}}
        default: {$ref: "#/components/responses/Error"}

  /api/nights/{night}/{file}:
    parameters:
      - $ref: "#/components/parameters/Night"
      - name: file
        in: path
        required: true
        schema: {enum: [stages.csv, events.tsv, hypnogram.edf, events.csv]}
    get:
      operationId: download
      summary: An export of the night
      responses:
        "200":
          description: The formats are in reports.md; that of events.csv is in events.md.
          content: {text/csv: {}, text/tab-separated-values: {}, application/octet-stream: {}}
        default: {$ref: "#/components/responses/Error"}

  /api/notify/test:
    post:
      operationId: testNotifications
      summary: Send a test to every notification target
      responses:
        "200":
          description: How each target fared.
          content:
            application/json:
              schema:
                type: object
                required: [results]
                properties: {results: {type: array, items: {type: object}}}
        default: {$ref: "#/components/responses/Error"}

  /:
    get:
      operationId: getDashboard
      summary: The dashboard
      responses:
        "200": {description: Its scripts and styles are under /static., content: {text/html: {}}}
        "302": {description: "After `?token=`: the token has been moved into the cookie."}
        default: {$ref: "#/components/responses/Error"}

  /metrics:
    get:
      operationId: getMetrics
      summary: Prometheus metrics
      responses:
        "200": {description: The text format., content: {text/plain: {}}}
        default: {$ref: "#/components/responses/Error"}

  /healthz:
    get:
      operationId: getHealth
      summary: Is every part of the daemon alive?
      security: []
      responses:
        "200": {description: It is., content: {text/plain: {}}}
        "503": {$ref: "#/components/responses/Error", description: A line for each problem.}

  /readyz:
    get:
      operationId: getReadiness
      summary: Is it healthy, with a bed streaming and the journal being written?
      security: []
      responses:
        "200": {description: It is., content: {text/plain: {}}}
        "503": {$ref: "#/components/responses/Error", description: Why not.}

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer, description: "`security.http_token`, `read_token` for reading, or a bed's token."}
    query: {type: apiKey, in: query, name: token, description: "For `EventSource` and `WebSocket`."}
    cookie: {type: apiKey, in: cookie, name: streamstage_token, description: "`/?token=TOKEN` sets one for its own port, with `_PORT` after the name."}

  parameters:
    Bed: {name: bed, in: path, required: true, schema: {type: string}}
    Night: {name: night, in: path, required: true, schema: {type: string}}
    Limit: {name: limit, in: query, description: Only the newest so many., schema: {type: integer, minimum: 1}}
    Before: {name: before, in: query, description: Only those older than this night., schema: {type: string}}
    OnlyBed: {name: bed, in: query, description: Only this bed's., schema: {type: string}}

  requestBodies:
    Mark:
      required: true
      content: {application/json: {schema: {$ref: "#/components/schemas/MarkRequest"}}}

  responses:
    Error:
      description: >-
        400 a bad request; 401 no token; 403 an unknown Host or Origin, or a token that can only
        read; 404 no such thing; 409 not possible now; 413 too large; 415 not sent as JSON.
      content: {text/plain: {schema: {type: string}}}
    Mark:
      description: The `mark` message that was published.
      content: {application/json: {schema: {$ref: "messages.schema.json#/$defs/Mark"}}}
    Token:
      description: The bed's token, which is shown only this once.
      content:
        application/json:
          schema:
            type: object
            required: [name, token]
            properties: {name: {type: string}, token: {type: string}}
    NightId:
      description: Done.
      content:
        application/json:
          schema: {type: object, required: [night], properties: {night: {type: string}}}
    Nights:
      description: The nights.
      content:
        application/json:
          schema:
            type: object
            required: [nights]
            properties:
              nights: {type: array, items: {$ref: "#/components/schemas/Night"}}
              more: {type: boolean, description: "In /api/nights: whether `limit` has left any out."}
    Alarms:
      description: The bed's alarms as they now stand.
      content:
        application/json:
          schema:
            type: object
            required: [alarms]
            properties: {alarms: {type: array, items: {$ref: "#/components/schemas/Alarm"}}}
    Corrected:
      description: The epoch as it now stands.
      content:
        application/json:
          schema:
            type: object
            required: [epoch, stage, model_stage, corrected]
            properties:
              epoch: {type: integer}
              stage: {$ref: "#/components/schemas/Stage"}
              model_stage: {$ref: "#/components/schemas/Stage"}
              corrected: {type: boolean}

  schemas:
    Stage: {enum: [W, N1, N2, N3, REM, null]}
    Clock: {type: [string, "null"], description: A local time of day., examples: ["06:30"]}

    NewBed:
      type: object
      required: [name]
      properties:
        name: {type: string, maxLength: 80}
        model: {type: [string, "null"], description: "A name, or a folder on the daemon's machine."}

    ModelChoice:
      type: object
      properties:
        model: {type: [string, "null"], description: Null goes back to the configuration's.}

    Greeting:
      type: object
      required: [labels, rate_hz]
      properties:
        labels: {type: array, minItems: 1, maxItems: 256, items: {type: string, maxLength: 80}}
        rate_hz: {type: number, minimum: 1, maximum: 16384}
        unit: {type: string, examples: [uV]}
        preset: {type: string, description: One of the shipped device presets.}
        synthetic: {type: boolean, description: The signal is made up.}
        session: {type: [string, "null"], maxLength: 200, description: Asks for receipts.}
        started: {type: [number, "null"], description: The Unix time of the session's first sample.}
    Samples:
      type: object
      properties:
        samples: {type: array, items: {type: array, items: {type: [number, "null"]}}}
        stamp: {type: number, description: "The first sample's time in seconds, on any steady clock."}
        end: {type: boolean, description: No more will come.}
    MarkRequest:
      type: object
      required: [mark]
      properties:
        mark: {enum: [lights_off, lights_on, note]}
        text: {type: string, maxLength: 500}
        onset: {type: [number, "null"], description: "Without this or `time`, the mark is now."}
        time: {$ref: "#/components/schemas/Clock"}
        coming: {type: boolean, description: "Between nights: it is for the coming night."}
    Acknowledgement:
      type: object
      required: [rule]
      properties:
        rule: {type: string}
        channel: {type: [string, "null"]}
    Snooze:
      type: object
      properties:
        rule: {type: [string, "null"]}
        minutes: {type: number, exclusiveMinimum: 0, maximum: 120, default: 9}
    AlarmChange:
      type: object
      properties:
        rule: {type: [string, "null"]}
        start: {$ref: "#/components/schemas/Clock"}
        end: {$ref: "#/components/schemas/Clock"}
        enabled: {type: boolean, default: true}
    Correction:
      type: object
      required: [stage]
      properties:
        stage:
          enum: [W, N1, N2, N3, REM, "?", null]
          description: "`?` cannot be scored, and null takes the correction back."
        replaces:
          enum: [W, N1, N2, N3, REM, "?", null]
          description: The stage that was seen. If it is another by now, the answer is 409.

    Alarm:
      type: object
      required: [rule, start, end, enabled]
      properties:
        rule: {type: string}
        start: {$ref: "#/components/schemas/Clock"}
        end: {$ref: "#/components/schemas/Clock"}
        enabled: {type: boolean}
    Bed:
      type: object
      required: [bed, night, state, detail, stage, confidence, quality, alerts, alarms, epochs]
      properties:
        bed: {type: string}
        night: {type: [string, "null"]}
        last_night: {description: The newest night that has stages.}
        push: {type: boolean, description: Whether it takes samples over a WebSocket.}
        made: {type: boolean, description: Whether it was made at run time.}
        model: {type: string}
        running: {type: boolean, description: Whether a night is under way.}
        started: {type: [string, "null"], format: date-time}
        epochs: {type: integer}
        state: {enum: [waiting, streaming, stalled, stopped]}
        detail: {type: string, description: "The montage in use, or what is wrong."}
        synthetic: {type: boolean}
        stage: {$ref: "#/components/schemas/Stage", description: Null unless it is current.}
        reason: {type: [string, "null"], description: Why the last epoch has no stage.}
        confidence: {type: [number, "null"]}
        time_in_stage_s: {type: [number, "null"]}
        quality:
          type: object
          additionalProperties: {$ref: "messages.schema.json#/$defs/ChannelQuality"}
        electrodes: {type: object, description: As in a provisional message.}
        vitals: {type: object, description: The same.}
        alerts: {type: array, description: The open ones., items: {type: object}}
        alarms: {type: array, items: {$ref: "#/components/schemas/Alarm"}}
        sounding: {type: array, description: What a page should sound for.}
    Statistics:
      type: object
      description: Defined in reports.md. A figure that the night does not define is null.
      required: [time_in_bed_min, total_sleep_min, stage_min]
      properties:
        time_in_bed_min: {type: number}
        total_sleep_min: {type: number}
        sleep_period_min: {type: number}
        efficiency_percent: {type: [number, "null"]}
        sleep_latency_min: {type: [number, "null"]}
        rem_latency_min: {type: [number, "null"]}
        wake_after_onset_min: {type: [number, "null"]}
        final_wake_min: {type: [number, "null"]}
        unscored_min: {type: number}
        awakenings: {type: integer}
        transitions: {type: integer}
        cycles: {type: integer}
        persistent_sleep_latency_min: {type: [number, "null"]}
        stage_min: {type: object, additionalProperties: {type: number}}
        stage_percent: {type: object, additionalProperties: {type: [number, "null"]}}
    Night:
      type: object
      required: [night, bed, started, ended, epochs, model, montage, synthetic, statistics]
      properties:
        night: {type: string}
        bed: {type: string}
        started: {type: string, format: date-time}
        utc_offsets:
          type: array
          description: Pairs of an onset, and the bed's offset from UTC in seconds from then on.
          items: {type: array, items: {type: number}}
        ended: {type: boolean}
        scrap: {type: boolean, description: "In lists: under 10 min of sleep and an hour of stages."}
        epochs: {type: integer}
        model: {type: string}
        models:
          description: Each model that has staged the night, in turn. Not given for a file under review.
          type: array
          items: {type: string}
        montage: {type: string}
        synthetic: {type: boolean}
        apnea_risk: {type: [number, "null"]}
        emg_alone_min:
          description: Minutes staged from the EMG alone. Not given for a file under review.
          type: number
        unsure_min:
          description: Minutes in hours of which the model was unsure. Not given for a file under review.
          type: number
        adjoining:
          description: >-
            Nights of this bed that lie within 4 h of this one. If the signal was lost
            in between, they are parts of one sleep.
          type: array
          items:
            type: object
            required: [night, side, gap_min]
            properties:
              night: {type: string}
              side: {type: string, enum: [before, after]}
              gap_min: {type: number}
        notices:
          description: What was assumed, and what is doubtful. A list of nights has only the main warnings.
          type: array
          items:
            type: object
            required: [code, severity, text, data]
            properties:
              code: {type: string}
              severity: {type: string, enum: [info, warning]}
              text: {type: string}
              data: {type: object}
        statistics: {$ref: "#/components/schemas/Statistics"}
    WholeNight:
      allOf: [$ref: "#/components/schemas/Night"]
      required: [stages, events, marks, alerts, acks, corrections, in_bed, notices, notes, recorded]
      properties:
        stages: {type: array, items: {$ref: "#/components/schemas/Epoch"}}
        events: {type: array, items: {$ref: "#/components/schemas/Event"}}
        marks:
          type: array
          items:
            type: object
            required: [id, mark, text, onset]
            properties: {id: {type: string}, mark: {type: string}, text: {type: string}, onset: {type: number}}
        alerts: {type: array, items: {type: object, required: [rule, state, severity, message, epoch]}}
        acks: {type: array, items: {type: object, required: [rule, channel, time]}}
        log:
          type: array
          description: The alerts and their answers in words, oldest first.
          items: {type: object, required: [onset, kind, text]}
        corrections: {type: object, description: By epoch., additionalProperties: {type: [string, "null"]}}
        in_bed:
          type: object
          description: The epochs that the statistics count, from `first` up to `stop`. Lights can put them beyond the night's own.
          required: [first, stop, lights_off_s, lights_on_s]
        notes: {type: array, items: {type: string}, description: "The texts of the notices, but for `doubts` and `adjoining`."}
        doubts:
          description: Why many of its stages may be wrong.
          type: array
          items: {type: string}
        indices: {type: object, description: "Arousals, oxygen and heart rate; see events.md."}
        cycles: {type: array, items: {type: object, required: [first, rem_first, stop]}}
        recorded: {type: boolean, description: Whether its raw signal was kept.}
    Epoch:
      type: object
      required: [epoch, stage, model_stage, corrected, final, probabilities, reason, spectrum]
      properties:
        epoch: {type: integer}
        stage: {$ref: "#/components/schemas/Stage"}
        model_stage: {$ref: "#/components/schemas/Stage"}
        provisional: {$ref: "#/components/schemas/Stage"}
        corrected: {type: boolean}
        final: {type: boolean}
        probabilities:
          type: [array, "null"]
          description: In the order W, N1, N2, N3, REM.
          items: {type: number}
        reason: {type: [string, "null"]}
        spectrum:
          type: [string, "null"]
          contentEncoding: base64
          description: One byte for each 0.5 Hz from 0 Hz; a byte b is b / 2 - 60 dB re 1 µV²/Hz.
        cleaned: {type: array, items: {type: string}}
        vitals: {$ref: "messages.schema.json#/$defs/Vitals"}
        quality: {type: object, description: Only the channels that were not plainly ok.}
    Event:
      type: object
      description: See events.md.
      required: [type, onset, duration, channel, frequency_hz, amplitude_uv, detected]
      properties:
        type: {enum: [spindle, slow_wave, arousal, desaturation, cue, stimulus]}
        onset: {type: number}
        duration: {type: number}
        channel: {type: string}
        frequency_hz: {type: [number, "null"]}
        amplitude_uv: {type: [number, "null"]}
        detected: {type: number}
        sham: {type: boolean}
        phase_deg: {type: [number, "null"], description: The phase that a cue hit.}
        stage: {$ref: "#/components/schemas/Stage"}
        drop_percent: {type: number}
        label: {type: string}
        status: {enum: [planned, played, sham, simulated]}
