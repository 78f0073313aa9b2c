import com.fasterxml.jackson.core.type.TypeReference;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.util.*;
import org.openapitools.client.*;
import org.openapitools.client.api.DefaultApi;
import org.openapitools.client.model.*;

/** Uses the generated Java client. The declared types are part of the check: a wrapper class would not compile. */
public class UseGenerated {
    public static void main(String[] arguments) throws Exception {
        ApiClient client = new ApiClient();
        ObjectMapper mapper = client.getObjectMapper();
        JsonNode job = mapper.readTree(System.in);
        String key = job.get("key").asText();
        if (!key.isEmpty()) {
            client.setRequestInterceptor(request -> request.header("Authorization", "Bearer " + key));
        }
        DefaultApi api = new DefaultApi(client);
        List<ModelCase> cases = mapper.convertValue(job.get("cases"), new TypeReference<>() {});
        Map<String, Object> seen = new HashMap<>();

        Prediction one = api.predict(cases.get(0));
        String id = one.getId();
        Double probability = one.getMalignancyProbability();
        List<Double> interval = one.getInterval();
        seen.put("one", List.of(id, probability, interval, one.getClassification().getValue()));

        List<Object> batch = new ArrayList<>();
        for (boolean detail : List.of(true, false)) {
            for (BatchResult result : api.predictBatch(new Batch().cases(cases), detail, !detail).getResults()) {
                if (result.getActualInstance() instanceof BatchRefusal refusal) {
                    batch.add(List.of("refused", refusal.getErrors().get(0).getField()));
                } else {
                    batch.add(List.of("scored", result.getBatchPrediction().getMalignancyProbability()));
                }
            }
        }
        seen.put("batch", batch);

        try {
            api.predict(cases.get(1));
        } catch (ApiException error) {
            Problem problem = mapper.readValue(error.getResponseBody(), Problem.class);
            seen.put("problem", List.of(problem.getStatus(), problem.getErrors().get(0).getField()));
        }

        Card card = api.model();
        List<String> features = card.getFeatures();
        Double auc = card.getPerformance().getAuc().getEstimate();
        seen.put("card", List.of(card.getModelId(), features, auc));
        seen.put("intercept", api.modelCoefficients().getIntercept());
        seen.put("ready", api.healthReady().getModelId());

        BatchResults later = mapper.treeToValue(job.get("later_reply"), BatchResults.class);
        String code = later.getResults().get(1).getBatchRefusal().getErrors().get(0).getCode();
        seen.put("later_code", code);
        System.out.write(mapper.writeValueAsBytes(seen));
        System.out.flush();
    }
}
