import pytest

TOKENS = "t,Prompt Tokens,output_tokens,site\n0,100,1,west\n1,200,2,East\n2,0,3,WEST\n"
COMBINED = '10.0.0.1 - - [31/Jan/2024:10:00:{} +0100] "GET /a?b=1,2 HTTP/1.1" 200 {} "-" "x (y; z)"'


def nginx(*tails):
    stamps = ("02", "03", "05")
    return "".join(
        f"{COMBINED.format(stamp, 100 * at)}{tail}\n"
        for at, (stamp, tail) in enumerate(zip(stamps, tails, strict=True), 1)
    )


@pytest.mark.parametrize(
    "header",
    [
        "request_id,arrival_time,service_time,status",
        "id,Timestamp,Duration (ms),bytes",
        "n,startTime,serviceTimeMs,wait_time",
        ",ts,work,status",
        "request_id,arrived_at,size,estimated_size",
        "n,start,size,end",
        "n,event.time,http.response.time,status",
        "n,arrival,size,start",
    ],
)
def test_the_only_plausible_columns_are_found(read, header):
    trace = read(f"{header}\n7,10,3,200\n8,12,4,500\n", need_times=True)
    assert (trace.sizes.tolist(), trace.times_s.tolist()) == ([3, 4], [0, 2])


def test_several_sizes_are_listed(refusal):
    message = refusal(TOKENS)
    assert "any of 'Prompt Tokens', 'output_tokens'" in message
    assert "--size-column" in message


def test_several_times_are_an_error_only_when_times_are_needed(read, refusal):
    text = "created,started,size\n1,2,3\n4,5,6\n"
    assert "any of 'created', 'started'. The first row" in refusal(text, need_times=True)
    assert read(text).times_s is None
    assert any("No times were read" in note for note in read(text).notes)
    assert "--time-column" in refusal("size\n1\n", need_times=True)


def test_a_repeated_name_is_not_resolved_silently(read, refusal):
    text = "size,size\n1,2\n"
    assert "'size#1', 'size#2'" in refusal(text, size_column="size")
    assert read(text, size_column="size#2").sizes.tolist() == [2]


def test_an_unreadable_size_is_not_passed_over(refusal):
    assert "line 2: 'slow' in column 'duration'" in refusal("duration,bytes\nslow,1\nfast,2\n")


def test_sums_estimates_and_routers(read):
    trace = read(
        TOKENS,
        size_column="5e-2*prompt_tokens + OUTPUT_TOKENS*2 + 1e+1",
        estimate_column="prompt tokens",
        router_column="Site",
    )
    assert trace.sizes.tolist() == [17, 24, 16]
    assert trace.estimates.tolist() == [100, 200, 0]
    assert trace.routers.tolist() == [1, 0, 1]
    assert "Routers are from 'site': 'east' is A and 'west' is B." in trace.notes


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("0.5*in + out*.5", 2409),
        ("in/2 + out/2", 2409),
        ("2*in/8 + 6*out + 6 + Wait (ms)", 1275),
        ("2*wait [ms] + 2*tokens/s", 114),
        ("tokens/s/5", 10),
    ],
)
def test_factors_and_divisors(read, text, size):
    log = "in,out,Wait (ms),tokens/s\n4808,10,7,50\n"
    assert read(log, size_column=text).sizes.tolist() == [size]


def test_all_columns_are_sorted_together(read):
    trace = read("t,size,e,r\n2,1,10,a\n1,2,20,b\n", estimate_column="e", router_column="r")
    assert [trace.sizes[0], trace.estimates[0], trace.routers[0]] == [2, 20, 1]


@pytest.mark.parametrize(
    "text",
    [
        *(
            "",
            "t*t",
            "t +",
            "-t",
            "2/t",
            "t/0",
            "2*3",
            "1e999*t",
            "-1*t",
            "nan*t",
            "t - t - t",
            "tt",
        ),
        *("2*(t", "t)", "2*()", "t + (-t)", "−t", "√t", "t%", "|t|", "(t)*(t)", "(t)(t)", "2(t)"),
        *("0.5*(t + t)", "(t + t)/2", "t + 1/t", "t + + t"),
        "(" * 2000 + "t" + ")" * 2000,
    ],
)
def test_a_bad_sum_names_the_flag(refusal, text):
    assert "--size-column" in refusal(TOKENS, size_column=text)


def test_a_name_that_looks_like_a_sum_or_markup_is_a_name(read):
    assert read("=1+2*a,<b>\n3,4\n", size_column="=1+2*a").sizes.tolist() == [3]
    assert read("=1+2*a,<b>\n3,4\n", size_column="<b>").sizes.tolist() == [4]


def test_a_third_router_is_refused(refusal):
    message = refusal("size,r\n1,a\n2,b\n3,a\n4,c\n", router_column="r")
    assert "line 5: 'c' in column 'r' is a third label ('a', 'b', 'c')" in message


def test_gaps_are_not_taken_for_times(read, refusal):
    text = "inter_arrival_time,size\n3,1\n1,2\n"
    assert read(text).times_s is None
    assert "holds gaps" in refusal(text, time_column="inter_arrival_time")


@pytest.mark.parametrize(
    ("header", "last_s"),
    [
        ("TIMESTAMP,ContextTokens,GeneratedTokens", 500),
        ("arrived_at,num_prefill_tokens,num_decode_tokens", 500),
        ("timestamp,input_length,output_length", 0.5),
        ("Timestamp,Request tokens,Response tokens", 500),
    ],
)
def test_llm_traces_use_output_tokens(read, header, last_s):
    trace = read(f"{header}\n0,900,1\n500,800,2\n")
    assert (trace.sizes.tolist(), trace.times_s.tolist()) == ([1, 2], [0, last_s])
    assert f"Sizes are from {header.split(',')[2]!r}. To count" in " ".join(trace.notes)


def test_jmeter(read):
    trace = read(
        "timeStamp,elapsed,label,responseCode,success,bytes,Latency,IdleTime,Connect\n"
        '1706695200250,31,"Log in, fast",200,true,512,30,0,4\n'
        "1706695200000,420,Home,200,true,900,100,0,9\n"
    )
    assert (trace.sizes.tolist(), trace.times_s.tolist()) == ([420, 31], [0, 0.25])
    assert any("response time" in note for note in trace.notes)


def test_bellroutes_own_requests(read):
    header = "policy,pair_index,router,size,estimate,scheduled,server,decided_by,wait\n"
    rows = "{0},0,b,1.5,1.5,0.5,1,pair,0\n{0},0,a,2,2,0.5,0,pair,0\n{0},1,a,3,3,2,0,pair,0.5\n"
    trace = read(header + rows.format("entangled") + rows.format("classical"))
    assert trace.sizes.tolist() == [1.5, 2, 3]
    assert trace.times_s.tolist() == [0, 0, 1.5]
    assert trace.routers.tolist() == [1, 0, 0]
    assert trace.time_unit_assumed
    assert trace.notes[-1].endswith(
        "3 rows, first at line 5: not of the first policy, 'entangled'."
    )


@pytest.mark.parametrize(
    "tails",
    [
        (" 0.500", " 2.000", " 0.000"),
        (' "-" "0.500"', ' "-" "2.000"', ' "-" "0.000"'),
        (" 0.500 0.499", " 2.000 0.900, 1.000", " 0.000 -"),
        (" 0.499 0.500", " 1.900 2.000", " - 0.000"),
        (' rt=0.500 urt="0.400"', ' rt=2.000 urt="0.100, 1.000"', ' rt=0.000 urt="-"'),
    ],
)
def test_nginx_arrivals_are_stamps_less_request_times(read, tails):
    trace = read(nginx(*tails))
    assert (trace.sizes.tolist(), trace.times_s.tolist()) == ([2, 0.5, 0], [0, 0.5, 4])
    assert any("at completion" in note for note in trace.notes)
    assert any("response time" in note for note in trace.notes)


def test_nginx_with_another_size(read):
    trace = read(nginx(" 0.500", " 2.000", " 0.000"), size_column="body_bytes_sent")
    assert trace.sizes.tolist() == [200, 100, 300]


def test_nginx_as_json(read):
    trace = read(
        '{"msec": "1706695202.000", "request_time": "0.500", "status": "200"}\n'
        '{"msec": "1706695203.000", "request_time": "2.000", "status": "200"}\n'
    )
    assert (trace.sizes.tolist(), trace.times_s.tolist()) == ([2, 0.5], [0, 0.5])


def test_nginx_faults(read, refusal):
    assert "add $request_time" in refusal(nginx("", "", ""))
    assert "line 2: the line lacks" in refusal(nginx(" 0.500", "", " 1.000"))
    assert read(nginx(" 0.500", "", " 1.000"), skip_bad_rows=True).sizes.tolist() == [0.5, 1]


@pytest.mark.parametrize(
    ("text", "is_response"),
    [
        ('10.0.0.1 - - [04/Mar/2026:10:00:00 +0000] "GET / HTTP/1.1" 200 5 duration_ms=40\n', True),
        ('10.0.0.1 - - [04/Mar/2026:10:00:00 +0000] "GET / HTTP/1.1" 200 5 - 40.000 ms\n', True),
        ("time,duration_ms,status\n0,40,200\n", True),
        ("time,duration_ms,backend\n0,40,10.0.0.2:80\n", True),
        ("time,service_ms,status,backend\n0,40,200,10.0.0.2:80\n", False),
        ("time,duration_ms\n0,40\n", False),
    ],
)
def test_a_duration_that_a_server_logged_is_a_response_time(text, is_response, read):
    assert read(text).includes_queueing == is_response


def test_stamps_that_are_all_alike_are_noted_though_they_mark_ends(read):
    log = read("end,duration_ms\n2026-03-04,100\n2026-03-04,300\n")
    assert any("the same time" in note for note in log.notes)
