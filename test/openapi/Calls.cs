// Calls a node through the generated client alone. It takes the node's URL, its API key, and the method to run.
using System;
using System.Collections.Generic;
using System.IO;
using System.Linq;
using System.Net.Http;
using System.Runtime.CompilerServices;
using System.Threading.Tasks;
using Concordance;
using Newtonsoft.Json;
using Newtonsoft.Json.Linq;

class Calls(string url, string apiKey, string tenant)
{
    const long Past32Bits = 1L << 32;
    const long YearMs = 365L * 24 * 60 * 60 * 1000;

    readonly HttpClient http = Bearing(apiKey);
    readonly string space = $"tenant:{tenant}/app/settings";
    KvClient Kv => new(url, http);

    static async Task Main(string[] args)
    {
        var calls = new Calls(args[0], args[1], args[2].ToLowerInvariant());
        await (Task)typeof(Calls).GetMethod(args[2]).Invoke(calls, null);
        Console.WriteLine("passed");
    }

    public async Task Entries()
    {
        const string key = "db/pool size/é?#+100%";
        long deadline = Now() + YearMs;
        Entry set = await Kv.SetAsync(space, key, new() { Value = "dark", ExpiresAt = deadline, Cas = 0 }).Body();
        Same((space, key, "dark", 1L, deadline), (set.Namespace, set.Key, set.Value, set.Version, set.ExpiresAt));
        Holds(set.Seq > Past32Bits && IsRecent(set.UpdatedAt));
        Same(set, await Kv.GetAsync(space, key, consistency: KeyConsistency.Local, minSeq: set.Seq).Body());

        Entry lasting = await Kv.SetAsync(space, key, new() { Value = 1, IfSeq = set.Seq, TtlMs = YearMs }).Body();
        Holds(IsRecent(lasting.ExpiresAt.Value - YearMs));
        Same(null, (await Set(key, 2)).ExpiresAt);
        Entry sum = await Kv.IncrementAsync(new() { Namespace = space, Key = key, By = -Past32Bits }).Body();
        Same(2 - Past32Bits, sum.Value);

        KvMgetKey[] keys = [new() { Namespace = space, Key = key }, new() { Namespace = space, Key = "none" }];
        Same(new[] { sum, null }, (await Kv.MgetAsync(new() { Keys = keys }).Body()).Items);
        Deletion deletion = await Kv.DeleteAsync(space, key, ifSeq: sum.Seq).Body();
        Same((true, sum.Seq + 1), (deletion.Deleted, deletion.Seq));
    }

    public async Task Values()
    {
        foreach (string json in new[] { "null", "false", "0", "1.5", "9223372036854775807", "\"\"", "[1,null]", """{"a":{"b":null}}""" })
        {
            await Set("k", JToken.Parse(json));
            Same(json, JsonConvert.SerializeObject((await Kv.GetAsync(space, "k").Body()).Value));
        }
        Entry patched = await Kv.PatchAsync(space, "k", new() { Value = JToken.Parse("""{"a":null,"c":3}""") }).Body();
        Same(new { c = 3 }, patched.Value);
    }

    public async Task Conflicts()
    {
        Entry entry = await Set("k", 1);
        var conflict = await Refused(409, ErrorCode.Cas_conflict, Kv.SetAsync(space, "k", new() { Value = 2, Cas = 7 }));
        Same((1L, entry.Seq), (conflict.CurrentVersion, conflict.CurrentSeq));
        Holds((await Refused(410, ErrorCode.History_gone, Kv.ChangesAsync(after: 1))).OldestSeq > Past32Bits);
        Same(1 << 20, (await Refused(413, ErrorCode.Too_large, Set("k", new string('x', 1 << 20)))).Limit);
        await Refused(404, ErrorCode.Not_found, Kv.GetAsync(space, "none"));
        await Refused(401, ErrorCode.Unauthorized, new KvClient(url, Bearing("wrong")).GetAsync(space, "k"));
    }

    public async Task Headers()
    {
        var first = await Kv.SetAsync(space, "k", new() { Value = 1 }, if_None_Match: "*", idempotency_Key: "once");
        Same(first.Result, await Kv.SetAsync(space, "k", new() { Value = 1 }, if_None_Match: "*", idempotency_Key: "once").Body());
        string etag = first.Headers["ETag"].Single();
        Same(304, (await Thrown<ApiException>(Kv.GetAsync(space, "k", if_None_Match: etag))).StatusCode);
        Same(2, (await Kv.SetAsync(space, "k", new() { Value = 2 }, if_Match: etag).Body()).Version);
        Same("If-Match", (await Refused(412, ErrorCode.Cas_conflict, Kv.DeleteAsync(space, "k", if_Match: etag))).Header);
    }

    public async Task Pages()
    {
        foreach (string key in new[] { "a/1", "a/2", "a/3", "b" }) await Set(key, key);
        var first = await Kv.ListAsync(space, prefix: "a/", limit: 2).Body();
        Same((new[] { "a/1", "a/2" }, true, "a/3"), (first.Items.Select(item => item.Value), first.HasMore, first.NextKey));
        await Set("a/4", "later");
        var last = await Kv.ListAsync(space, prefix: "a/", start: first.NextKey, at: first.Seq, keysOnly: true).Body();
        Same(("a/3", false), (last.Items.Single().Key, last.HasMore));
        Holds(last.NextKey == null && last.Items.Single().Value == null);
        Same(new[] { "a/" }, (await Kv.ListAsync(space, delimiter: "/").Body()).Folders);
        Same(5, (await Kv.NamespacesAsync(tenant).Body()).Items.Single().Keys);
        var deleted = await Kv.Delete_2Async(space, prefix: "a/").Body();
        Same((4L, false), (deleted.Deleted, deleted.HasMore));
    }

    public async Task Batches()
    {
        Entry old = await Set("old", 1);
        var batch = await Kv.BatchAsync(new()
        {
            Operations =
            [
                new() { Op = KvBatchOperationOp.Check, Namespace = space, Key = "old", IfSeq = old.Seq },
                new() { Op = KvBatchOperationOp.Delete, Namespace = space, Key = "old" },
                new() { Op = KvBatchOperationOp.Get, Namespace = space, Key = "old" },
                new() { Op = KvBatchOperationOp.Set, Namespace = space, Key = "k", Value = new { a = 1 }, TtlMs = YearMs },
                new() { Op = KvBatchOperationOp.Patch, Namespace = space, Key = "k", Value = new { b = 2 } },
                new() { Op = KvBatchOperationOp.Increment, Namespace = space, Key = "n", By = Past32Bits },
                new() { Op = KvBatchOperationOp.Assert, Namespace = space, Key = "s", Value = true, Source = "me" },
                new() { Op = KvBatchOperationOp.Retract, Namespace = space, Key = "s", Source = "me" },
            ],
        }).Body();
        var results = batch.Results.ToArray();
        Holds(results[0].Ok == true && results[1].Deleted == true && results[2] == null);
        Holds(IsRecent(results[3].ExpiresAt.Value - YearMs));
        Same((new { a = 1, b = 2 }, Past32Bits, new[] { "me" }), (results[4].Value, results[5].Value, results[6].Sources));
        Same((true, batch.Seq), (results[7].Deleted, results[7].Seq));

        KvBatchOperation stale = new() { Op = KvBatchOperationOp.Check, Namespace = space, Key = "k", Cas = 1 };
        Same(0, (await Refused(409, ErrorCode.Cas_conflict, Kv.BatchAsync(new() { Operations = [stale] }))).Index);
    }

    public async Task Changes()
    {
        long start = (await Kv.SeqAsync().Body()).Seq;
        var waiting = Kv.ChangesAsync(after: start, @namespace: space, wait: "30s").Body();
        Entry entry = await Set("k", "dark");
        Same(entry.Seq, (await waiting).Changes.Single().Seq);
        await Kv.DeleteAsync(space, "k");

        var page = await Kv.ChangesAsync(after: start, tenant: tenant, previous: true, wait: "1000").Body();
        Change set = page.Changes.First(), delete = page.Changes.Last();
        Same((ChangeOp.Set, "dark", entry.UpdatedAt), (set.Op, set.Value, set.Timestamp));
        Same((ChangeOp.Delete, page.LastSeq, entry.Seq), (delete.Op, delete.Seq, delete.Previous.Seq));
        Holds(set.Previous == null && delete.Value == null);
        Same(entry, await Kv.GetAsync(space, "k", at: entry.Seq).Body());
        Same(delete.Seq, (await Kv.SeqAsync(time: $"{delete.Timestamp}").Body()).Seq);
    }

    public async Task Collections()
    {
        var (streams, queues, series) = (new StreamClient(url, http), new QueueClient(url, http), new SeriesClient(url, http));
        Dictionary<string, string> labels = new() { ["a"] = "b" };
        await queues.PutAsync(space, "q", body: new() { Source = new() { Stream = "s" } });
        await streams.AppendAsync(space, "s", new() { Records = [new() { Value = 1, Key = "k", Headers = labels }], IfLast = 0 });
        StreamRecord record = (await streams.ReadAsync(space, "s", after: 0).Body()).Records.Single();
        Same((1L, "k", labels, true), (record.Offset, record.Key, record.Headers, IsRecent(record.Timestamp)));
        Delivery delivery = (await queues.ReceiveAsync(space, "q", body: new() { Wait = 1000 }).Body()).Messages.Single();
        Same((1L, record.Timestamp), (delivery.Value, delivery.SentAt));
        var batch = await Kv.BatchAsync(new()
        {
            Operations =
            [
                new() { Op = KvBatchOperationOp.Ack, Namespace = space, Name = "q", Receipts = [delivery.Receipt] },
                new() { Op = KvBatchOperationOp.Record, Namespace = space, Name = "t", Points = [new() { Value = 0.5, Timestamp = record.Timestamp, Tags = labels }] },
            ],
        }).Body();
        Same((1L, 1L), (batch.Results.First().Done, batch.Results.Last().Count));
        SeriesLine line = (await series.QueryAsync(space, "t", new()).Body()).Series.Single();
        Same((labels, new[] { record.Timestamp, 0.5 }), (line.Tags, line.Points.Single()));
    }

    public async Task Eventual()
    {
        var modes = new ModeClient(url, http);
        Same(Acks.Quorum, (await modes.PutAsync(space, new() { Mode = ModePutMode.Eventual }).Body()).Acks);
        Entry taken = await Kv.SetAsync(space, "k", new() { Value = 1, Acks = Acks.One }).Body();
        Holds(taken.Pending == true && taken.Version == null && taken.Seq == null);
        Same(taken.Stamp, (await Kv.GetAsync(space, "k", consistency: KeyConsistency.Quorum).Body()).Stamp);
        Deletion deletion = await Kv.DeleteAsync(space, "k").Body();
        Holds(deletion.Deleted && deletion.Seq == null && string.CompareOrdinal(deletion.Stamp, taken.Stamp) > 0);
        await Refused(409, ErrorCode.Conflict, Kv.SetAsync(space, "k", new() { Value = 2, Cas = 0 }));
        Same(space, (await modes.ListAsync(tenant).Body()).Items.Single().Namespace);
    }

    public async Task Scopes()
    {
        var config = new ConfigClient(url, http);
        Entry entry = await config.SetAsync(Scope.Tenant, "a/b", new() { TenantId = tenant, Value = 1 }).Body();
        Same($"tenant:{tenant}/settings", entry.Namespace);
        Same(entry, await config.GetAsync(Scope.Tenant, "a/b", tenantId: tenant).Body());
    }

    public async Task Locks()
    {
        var (leases, locks) = (new LeaseClient(url, http), new LockClient(url, http));
        Lease mine = await leases.GrantAsync(new() { Tenant = tenant, TtlMs = YearMs }).Body();
        Lease theirs = await leases.GrantAsync(new() { Tenant = tenant, TtlMs = YearMs }).Body();
        Holds(mine.TtlMs == YearMs && IsRecent((await leases.RenewAsync(mine.Id).Body()).ExpiresAt - YearMs));
        Same(null, (await locks.GetAsync(space, "jobs/a").Body()).Holder);

        var held = await locks.AcquireAsync(new() { Namespace = space, Key = "jobs/a", Lease = mine.Id }).Body();
        var queued = await locks.AcquireAsync(new() { Namespace = space, Key = "jobs/a", Lease = theirs.Id, Wait = 1 }).Body();
        Holds(held.Held && held.Token > Past32Bits && !queued.Held);
        var line = await locks.GetAsync(space, "jobs/a").Body();
        Same((mine.Id, held.Token, 1L), (line.Holder.Lease, line.Holder.Token, line.Waiting));
        Same($"jobs/a/{mine.Id}", (await leases.GetAsync(mine.Id).Body()).Keys.Single().Key);

        Holds((await leases.RevokeAsync(mine.Id).Body()).Revoked);
        Holds((await locks.WaitAsync(space, "jobs/a", theirs.Id, wait: "30s").Body()).Held);
        Holds((await locks.ReleaseAsync(new() { Namespace = space, Key = "jobs/a", Lease = theirs.Id }).Body()).Released);
        Same(theirs, (await leases.ListAsync(tenant).Body()).Items.Single());
    }

    public async Task Tenants()
    {
        var (tenants, tokens) = (new TenantClient(url, http), new TokenClient(url, http));
        var quotas = await tenants.PutAsync(tenant, body: new() { MaxKeys = 1, MaxBytes = Past32Bits }).Body();
        Holds(quotas.MaxBytes == Past32Bits && quotas.MaxLeases == null);

        var token = await tokens.CreateAsync(new() { Tenant = tenant, Access = TokenCreateAccess.Write, TtlMs = YearMs }).Body();
        Holds(IsRecent(token.CreatedAt) && IsRecent(token.ExpiresAt.Value - YearMs) && token.User == null);
        Same(token.Id, (await new AuthClient(url, Bearing(token.Token)).WhoamiAsync().Body()).TokenId);
        var own = new KvClient(url, Bearing(token.Token));
        await own.SetAsync(space, "first", new() { Value = 1 });
        var full = await Refused(507, ErrorCode.Quota_exceeded, own.SetAsync(space, "second", new() { Value = 2 }));
        Same(("maxKeys", 1L), (full.Quota, full.Limit));
        await Refused(403, ErrorCode.Forbidden, own.GetAsync("tenant:other/settings", "k"));

        Same(1, (await tenants.GetAsync(tenant).Body()).Usage.Keys);
        Same(token.Id, (await tokens.ListAsync(tenant).Body()).Items.Single().Id);
        Holds((await tokens.RevokeAsync(token.Id).Body()).Revoked);
    }

    public async Task Kinds()
    {
        var kinds = new KindClient(url, http);
        var schema = new { type = "string", format = "date" };
        await Set("old", 1);
        var put = await kinds.PutAsync("dates", new() { Namespace = space, Schema = schema, AssertFormats = true }).Body();
        Same("old", put.Violations.Single().Key);
        Kind kind = await kinds.GetAsync("dates").Body();
        Same((schema, true), (kind.Schema, kind.AssertFormats));
        Same("dates", (await Refused(422, ErrorCode.Schema_violation, Set("new", 1))).Kind);
        Holds((await kinds.DeleteAsync("dates").Body()).Deleted);
    }

    public async Task Node()
    {
        var (node, cluster) = (new NodeClient(url, http), new ClusterClient(url, http));
        Holds((await node.HealthAsync().Body()).Ok && (await node.ReadyAsync().Body()).Ok);
        var status = await cluster.StatusAsync(From.Leader).Body();
        Same(("Leader", status.NodeId, true), ($"{status.Role}", status.Leader.NodeId, status.Members.Single().Voter));
        Holds(status.Seq > Past32Bits);
        Holds((await cluster.VerifyAsync().Body()).Hashes.ContainsKey(status.NodeId));
        var timestamps = await new TimestampClient(url, http).NextAsync(body: new() { Count = 2 }).Body();
        Holds(timestamps.Count == 2 && IsRecent(long.Parse(timestamps.First) >> 16));
        Holds((await node.MetricsAsync().Body()).Contains("\nconcordance_is_leader 1\n"));

        using var backup = await cluster.BackupAsync();
        var bytes = new MemoryStream();
        await backup.Stream.CopyToAsync(bytes);
        var size = backup.Headers.Single(header => header.Key.ToLowerInvariant() == "concordance-backup-bytes");
        Same($"{bytes.Length}", size.Value.Single());
    }

    Task<Entry> Set(string key, object value) => Kv.SetAsync(space, key, new() { Value = value }).Body();

    static HttpClient Bearing(string key) =>
        new(new HttpClientHandler { UseProxy = false }) { DefaultRequestHeaders = { Authorization = new("Bearer", key) } };

    static long Now() => DateTimeOffset.UtcNow.ToUnixTimeMilliseconds();

    static bool IsRecent(long time) => Math.Abs(Now() - time) < 60_000;

    static void Holds(bool condition, [CallerArgumentExpression(nameof(condition))] string text = "")
    {
        if (!condition) throw new Exception($"This does not hold: {text}");
    }

    /// Compares the two as JSON.
    static void Same(object expected, object actual, [CallerArgumentExpression(nameof(actual))] string text = "")
    {
        var (wanted, found) = (JsonConvert.SerializeObject(expected), JsonConvert.SerializeObject(actual));
        if (wanted != found) throw new Exception($"{text} is {found}, not {wanted}");
    }

    static async Task<T> Thrown<T>(Task call) where T : Exception
    {
        try { await call; }
        catch (T thrown) { return thrown; }
        throw new Exception("The call was not refused.");
    }

    static async Task<ErrorDetails> Refused(int status, ErrorCode code, Task call)
    {
        var thrown = await Thrown<ApiException<Error>>(call);
        Same((status, code), (thrown.StatusCode, thrown.Result.Error1.Code));
        return thrown.Result.Error1;
    }
}

static class Responses
{
    public static async Task<T> Body<T>(this Task<SwaggerResponse<T>> call) => (await call).Result;
}
