import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses a topic that would take large records, as managed clusters do. */
public class SizeCap implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        if (Long.parseLong(request.configs().getOrDefault("max.message.bytes", "0")) > 2_097_164) {
            throw new PolicyViolationException("max.message.bytes is too high");
        }
    }

    public void configure(Map<String, ?> configs) {}

    public void close() {}
}
