import com.fasterxml.jackson.core.type.TypeReference;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.util.*;
import org.openapitools.client.*;
import org.openapitools.client.api.DefaultApi;
import org.openapitools.client.model.*;

/** Sends text with the Java client generated for a PyRadiomics model. With a map of numbers, it would not compile. */
public class UseSettings {
    public static void main(String[] arguments) throws Exception {
        ApiClient client = new ApiClient();
        ObjectMapper mapper = client.getObjectMapper();
        JsonNode job = mapper.readTree(System.in);
        DefaultApi api = new DefaultApi(client);
        List<Map<String, Object>> sent = mapper.convertValue(job.get("cases"), new TypeReference<>() {});
        List<ModelCase> cases = sent.stream().map(features -> new ModelCase().features(features)).toList();

        List<Object> batch = new ArrayList<>();
        for (boolean detail : List.of(true, false)) {
            for (BatchResult result : api.predictBatch(new Batch().cases(cases), detail, !detail).getResults()) {
                if (result.getActualInstance() instanceof BatchRefusal refusal) {
                    Issue error = refusal.getErrors().get(0);
                    batch.add(error.getCode() + " " + error.getField());
                } else {
                    batch.add(result.getBatchPrediction().getMalignancyProbability());
                }
            }
        }
        Double one = api.predict(cases.get(0)).getMalignancyProbability();
        System.out.write(mapper.writeValueAsBytes(Map.of("one", one, "batch", batch, "model", api.model().getModelId())));
        System.out.flush();
    }
}
