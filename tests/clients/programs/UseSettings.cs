// Uses the generated C# client: it scores a batch with and without the details and the echo, and reads the model.
using System.Text.Json;
using Org.OpenAPITools.Api;
using Org.OpenAPITools.Extensions;
using Org.OpenAPITools.Model;

JsonElement job = JsonDocument.Parse(Console.OpenStandardInput()).RootElement;
var services = new ServiceCollection();
var address = new Uri(job.GetProperty("url").GetString()!);
services.AddLogging().AddApi(host => host.AddApiHttpClients(client => client.BaseAddress = address));
IDefaultApi api = services.BuildServiceProvider().GetRequiredService<IDefaultApi>();
var sent = job.GetProperty("cases").Deserialize<List<Dictionary<string, object>>>()!;
List<Case> cases = sent.Select(features => new Case(features)).ToList();

var batch = new List<object>();
foreach (bool detail in new[] { true, false })
{
    foreach (BatchResult result in (await api.PredictBatchAsync(new Batch(cases), detail, !detail)).Ok()!.Results)
    {
        Issue? error = result.BatchRefusal?.Errors[0];
        batch.Add(error is null ? result.BatchPrediction!.MalignancyProbability : $"{error.Code} {error.Field}");
    }
}
double one = (await api.PredictAsync(cases[0])).Ok()!.MalignancyProbability;
string model = (await api.ModelAsync()).Ok()!.ModelId;
Console.Write(JsonSerializer.Serialize(new { one, batch, model }));
